"""Timing a function in a process of its own, so that its peak memory is its own too."""

import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Measured(NamedTuple):
    result: Any
    seconds: float
    gigabytes: float


def peak_gigabytes():
    # On Linux, ru_maxrss carries over the peak of the parent process.
    if sys.platform == "linux":
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _run(work, warm_up, repeat, environment):
    os.environ.update(environment)
    if warm_up:
        warm_up()
    times = []
    for _ in range(repeat):
        result = None  # So that two results are never held at once.
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return Measured(result, min(times), peak_gigabytes())


def measure(work, warm_up=None, repeat=1, **environment):
    """Call `warm_up()` and then `work()` in a new process, and keep the best of `repeat` times.

    Both must be module-level functions or `functools.partial`s of them. Keywords are set as
    environment variables there.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_run, work, warm_up, repeat, environment).result()
