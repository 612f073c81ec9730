"""Keeps Python's garbage collector from holding up a cycle."""

import gc

_YOUNG_OBJECTS = 5000  # Those of a cycle's messages die by themselves, and need no search.


def settle() -> None:
    """Set aside all that is loaded, so that a full collection takes little time."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
