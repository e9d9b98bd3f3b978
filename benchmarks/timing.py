"""Measure a call."""

import time
import tracemalloc


def best_time(call, budget=2.0):
    """The best of as many warm runs as fit in `budget` seconds, and at least two."""
    call()
    times = []
    while len(times) < 2 or sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def one_time(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def in_turns(*calls, n_rounds=7):
    """The best time of each. They take turns, so that a slow spell of the machine hits them all."""
    rounds = [[one_time(call)[0] for call in calls] for _ in range(n_rounds)]
    return [min(times) for times in zip(*rounds)]


def peak_bytes(call):
    """The most memory that the call has allocated at once, NumPy's and numba's included."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
