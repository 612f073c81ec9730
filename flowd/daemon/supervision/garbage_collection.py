"""Keeps Python's garbage collector from holding up a cycle."""

import gc

_YOUNG_OBJECTS = 100_000  # More than a large station's readings, which die by themselves.


def settle() -> None:
    """Set aside all that is loaded, so that a full collection takes little time."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
