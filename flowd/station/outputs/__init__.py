"""The sections on where readings go, and in which units."""
