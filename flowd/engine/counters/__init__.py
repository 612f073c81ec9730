"""From a counter's samples to its pulses and its rate."""
