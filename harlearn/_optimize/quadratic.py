"""The compiled core of a Newton step: a small quadratic programme, by the active-set method."""

import numpy as np

from harlearn._compiled import compiled
from harlearn._typing import Array


@compiled
def _eliminate(system: Array, size: int) -> None:
    """Gauss-Jordan with pivoting. Column `size` is the right-hand side, and then the solution."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        for j in range(k, size + 1):
            system[k, j], system[pivot, j] = system[pivot, j], system[k, j]
        for j in range(size, k - 1, -1):
            system[k, j] /= system[k, k]
        for i in range(size):
            if i != k:
                for j in range(size, k - 1, -1):
                    system[i, j] -= system[i, k] * system[k, j]


@compiled
def solve_step(
    hessian: Array, gradient: Array, low: Array, high: Array, rows: Array, slack: Array
) -> tuple[Array, float]:
    """Maximise g.d - d.H.d / 2 with low <= d <= high and rows @ d <= slack; also give the gain.

    Zero must be feasible. Entries 0..n-1 of `held` are variables on a bound (-1 low, 1 high),
    and the rest are rows that bind.
    """
    n, total = len(gradient), len(gradient) + len(slack)
    step, unit, pull = np.zeros(n), np.zeros(n), np.zeros(total)
    held, members = np.zeros(total), np.zeros(total, np.int64)
    system, move = np.zeros((total, total + 1)), np.zeros(total)
    for i in range(n):
        unit[i] = 1 / np.sqrt(hessian[i, i]) if hessian[i, i] > 1e-200 else 1.0
        held[i] = -1.0 if low[i] >= 0 else 1.0 if high[i] <= 0 else 0.0
    at_optimum = False
    for _ in range(10 * total + 10):
        for i in range(n):
            pull[i] = gradient[i]
            for j in range(n):
                pull[i] -= hessian[i, j] * step[j]
        if at_optimum:
            # Let go of whichever bound or row holds the step back the wrong way.
            worst, release = 1e-9, -1
            for i in range(total):
                wrong_way = -move[i] * held[i]
                if i < n:
                    for c in range(n, total):
                        pull[i] -= rows[c - n, i] * move[c]
                    wrong_way = -pull[i] * unit[i] * held[i] * (low[i] < high[i])
                if wrong_way > worst:
                    worst, release = wrong_way, i
            if release < 0:
                break
            held[release], at_optimum = 0.0, False
            continue

        size = 0
        for i in range(total):
            if (held[i] == 0) == (i < n):
                members[size] = i
                size += 1
        for a in range(size):
            i = members[a]
            for b in range(a + 1):
                j = members[b]
                entry = 0.0
                if j < n:
                    entry = (hessian[i, j] * unit[i] if i < n else rows[i - n, j]) * unit[j]
                system[a, b] = system[b, a] = entry
            system[a, a] += 1e-12 if i < n else -1e-40
            system[a, size] = pull[i] * unit[i] if i < n else 0.0
        _eliminate(system, size)
        for i in range(total):
            move[i] = 0.0
        for a in range(size):
            i = members[a]
            move[i] = system[a, size] * (unit[i] if i < n else 1.0)

        share, blocker, side = 1.0, -1, 1.0
        for i in range(total):
            if held[i] != 0:
                continue
            if i < n:
                rate, room = abs(move[i]), high[i] - step[i] if move[i] > 0 else step[i] - low[i]
            else:
                rate, room = 0.0, slack[i - n]
                for j in range(n):
                    rate += rows[i - n, j] * move[j]
                    room -= rows[i - n, j] * step[j]
            if rate > 0 and room < share * rate:
                share, blocker = max(room, 0.0) / rate, i
                side = -1.0 if i < n and move[i] < 0 else 1.0
        for i in range(n):
            step[i] += share * move[i]
        at_optimum = blocker < 0
        if blocker >= 0:
            held[blocker] = side
            if blocker < n:
                step[blocker] = high[blocker] if side > 0 else low[blocker]

    gain = 0.0
    for i in range(n):
        gain += gradient[i] * step[i]
        for j in range(n):
            gain -= 0.5 * step[i] * hessian[i, j] * step[j]
    return step, gain


@compiled
def solve_steps(
    hessians: Array, gradients: Array, lows: Array, highs: Array, rows: Array, slacks: Array
) -> tuple[Array, Array]:
    """`solve_step` for each of many problems, which share `rows`."""
    steps, gains = np.empty(gradients.shape), np.empty(len(gradients))
    for k in range(len(gains)):
        step, gains[k] = solve_step(hessians[k], gradients[k], lows[k], highs[k], rows, slacks[k])
        for i in range(len(step)):
            steps[k, i] = step[i]
    return steps, gains
