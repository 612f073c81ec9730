"""Compile every kernel, so that no later command has to.

Example: flowd compile
"""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import psutil
from typer import Option

from flowd.cli import display
from flowd.cli.setting_up.compile_steps import STEPS, take_step
from flowd.errors import InputError
from flowd.jit import cache

_MEMORY_OF_A_JOB = 800e6
_MOST_JOBS = 4  # More would only wait for the kernels that all steps share.


def main(
    portable: Annotated[
        bool,
        Option("--portable", help="Into the installation, for any processor of this architecture."),
    ] = False,
    jobs: Annotated[
        int | None, Option(min=1, metavar="N", help="By default as cores and memory allow.")
    ] = None,
) -> None:
    room = int(psutil.virtual_memory().available / _MEMORY_OF_A_JOB)
    try:
        if portable:
            cache.PORTABLE.mkdir(exist_ok=True)
        _take_steps(jobs or max(1, min(os.cpu_count() or 1, room, _MOST_JOBS)), portable)
        if portable:
            cache.seal_portable_kernels()
    except OSError as error:
        cure = "run this as its owner" if portable else "name another folder in NUMBA_CACHE_DIR"
        raise InputError(f"the kernels cannot be kept ({error}); make room, or {cure}") from None
    print("Every kernel is compiled.")


def _take_steps(jobs: int, portable: bool) -> None:
    with TemporaryDirectory() as locks, display.progress_bars() as bars:
        pool = ProcessPoolExecutor(
            jobs,
            multiprocessing.get_context("spawn"),  # A process picks its target when it starts.
            cache.compile_with_others,
            (Path(locks), cache.PORTABLE if portable else None),
        )
        try:
            bar = bars.add_task("Compiling", total=len(STEPS))
            steps = {pool.submit(take_step, name): name for name in STEPS}
            for count, step in enumerate(as_completed(steps), start=1):
                step.result()
                bars.advance(bar)
                if bars.disable:
                    print(f"{count} of {len(steps)}: {steps[step]}", file=sys.stderr)
        finally:
            pool.shutdown(cancel_futures=True)
