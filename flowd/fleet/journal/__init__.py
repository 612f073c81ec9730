"""Each station's entries: whether they are sound, and where each of them belongs."""
