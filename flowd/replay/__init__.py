"""The engine without the plant: over a log, or at one operating point."""
