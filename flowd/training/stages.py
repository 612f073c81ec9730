"""How long work reports its progress."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias

Stage: TypeAlias = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""Announces a stage of work with so many steps, and yields what to call after each."""


def unannounced(name: str, steps: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)
