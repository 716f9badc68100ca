"""Timing shared by the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable


def best_time(function: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs in seconds: other work on the machine only ever adds time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def best_times(rounds: int = 9, **functions: Callable[[], object]) -> dict[str, float]:
    """Each function's shortest time. They take turns, so that a slow spell hits all alike."""
    found = [{name: best_time(f, 2) for name, f in functions.items()} for _ in range(rounds)]
    return {name: min(times[name] for times in found) for name in functions}


def command_time(*arguments: str, repeats: int) -> float:
    """The shortest wall time of a fresh interpreter with these arguments."""
    command = [sys.executable, *arguments]
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode; here the first run writes it.
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        return best_time(
            lambda: subprocess.run(command, env=env, check=True, capture_output=True), repeats + 1
        )
