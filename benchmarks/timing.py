"""Clocks. Each figure is the best of a few runs, so that a busy moment does not count."""

import json
import subprocess
import sys
import time

# A child starts with its parent's peak memory on record, so a small process in between does the measuring.
WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], capture_output=True, check=True)
print([time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss])
"""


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
    command = [sys.executable, "-c", WATCHER, sys.executable, *map(str, arguments)]
    taken, peak = min(json.loads(subprocess.check_output(command)) for _ in range(runs))
    return taken, peak / (1e9 if sys.platform == "darwin" else 1e6)


def seconds(value):
    return f"{value * 1000:.3g} ms" if value < 1 else f"{value:.3g} s"
