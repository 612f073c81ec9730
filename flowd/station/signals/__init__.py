"""The sections on signals, and on the devices that serve them."""
