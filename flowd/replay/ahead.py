"""Reads one block of a log and measures another, while the caller adds up a third."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from flowd.engine import Conditioned, Engine, EngineState, Measured, Snapshot

_Block = TypeVar("_Block")


@contextmanager
def measured_ahead(
    engine: Engine, snapshots: Iterator[Snapshot], start: EngineState
) -> Iterator[Iterator[Measured]]:
    """An error in the log comes after all the blocks before it. No thread outlasts the context."""

    def conditioned() -> Iterator[Conditioned]:
        state = start
        for snapshot in snapshots:
            yield (block := engine.condition(snapshot, state))
            state = block.advanced(state)

    def measured(blocks: Iterator[Conditioned]) -> Iterator[Measured]:
        memory = start.meters["memory"]
        for given in blocks:
            yield (block := engine.measure(given, memory))
            memory = block.meter_memory

    with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as measurer:
        yield _one_ahead(measurer, measured(_one_ahead(reader, conditioned())))


def _one_ahead(thread: ThreadPoolExecutor, blocks: Iterator[_Block]) -> Iterator[_Block]:
    block = next(blocks, None)
    while block is not None:
        coming = thread.submit(lambda: next(blocks, None))
        yield block
        block = coming.result()
