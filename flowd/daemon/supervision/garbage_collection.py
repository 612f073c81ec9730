"""Keeps Python's garbage collector from slowing a start, and from holding up a cycle."""

import atexit
import gc

_YOUNG_OBJECTS = 5000  # Those of a cycle's messages die by themselves, and need no search.


def relax() -> None:
    """Loading makes many objects that last. To search them for garbage would only slow it."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def settle() -> None:
    """Set aside all that is loaded, so that a full collection takes little time."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
