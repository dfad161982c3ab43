"""Clocks. Each figure is the best of a few runs, so that a busy moment does not count."""

import os
import subprocess
import sys
import time


def timed(work, runs=1):
    """The least seconds, and what the work returned."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def python(*arguments, runs=1):
    """The least seconds that a Python process takes, and its peak memory in GB."""

    def once():
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{arguments} failed")
        return usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)

    return timed(once, runs)


def seconds(value):
    return f"{value * 1000:.3g} ms" if value < 1 else f"{value:.3g} s"
