"""The compiled core of a Newton step: a small quadratic programme, by the active-set method."""

import numpy as np

from harlearn._core.compiled import expanded, in_place
from harlearn._core.typing import Array


@expanded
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


@expanded
def _most_wrongly_held(
    low: Array,
    high: Array,
    rows: Array,
    unit: Array,
    pull: Array,
    held: Array,
    move: Array,
    total: int,
) -> int:
    """The bound or row that most holds the step back the wrong way; -1 if none does."""
    n = len(low)
    worst = 1e-9
    release = -1
    for i in range(total):
        wrong_way = -move[i] * held[i]
        if i < n:
            for c in range(n, total):
                pull[i] -= rows[c - n, i] * move[c]
            wrong_way = -pull[i] * unit[i] * held[i] * (low[i] < high[i])
        if wrong_way > worst:
            worst = wrong_way
            release = i
    return release


@in_place
def _solve(
    hessian: Array,
    gradient: Array,
    low: Array,
    high: Array,
    rows: Array,
    slack: Array,
    step: Array,
    work: Array,
    members: Array,
) -> float:
    """Fill `step`, which comes in as zeros, and return the gain.

    Entries 0..n-1 of `held` are variables on a bound (-1 low, 1 high),
    and the rest are rows that bind.
    """
    n = len(gradient)
    total = len(gradient) + len(slack)
    unit = work[0]
    pull = work[1]
    held = work[2]
    move = work[3]
    system = work[4:]
    for i in range(total):
        held[i] = 0.0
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
            release = _most_wrongly_held(low, high, rows, unit, pull, held, move, total)
            if release < 0:
                break
            held[release] = 0.0
            at_optimum = False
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

        share = 1.0
        blocker = -1
        side = 1.0
        for i in range(total):
            if held[i] != 0:
                continue
            if i < n:
                rate = abs(move[i])
                room = high[i] - step[i] if move[i] > 0 else step[i] - low[i]
            else:
                rate = 0.0
                room = slack[i - n]
                for j in range(n):
                    rate += rows[i - n, j] * move[j]
                    room -= rows[i - n, j] * step[j]
            if rate > 0 and room < share * rate:
                share = max(room, 0.0) / rate
                blocker = i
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
    return gain


@in_place
def _solve_each(
    hessians: Array,
    gradients: Array,
    lows: Array,
    highs: Array,
    rows: Array,
    slacks: Array,
    steps: Array,
    work: Array,
    members: Array,
    gains: Array,
) -> None:
    for k in range(len(gains)):
        gains[k] = _solve(
            hessians[k], gradients[k], lows[k], highs[k], rows, slacks[k], steps[k], work, members
        )


def _scratch(total: int) -> tuple[Array, Array]:
    """A kernel that makes no arrays itself compiles far sooner."""
    return np.zeros((total + 4, total + 1)), np.zeros(total, np.int64)


def solve_step(
    hessian: Array, gradient: Array, low: Array, high: Array, rows: Array, slack: Array
) -> tuple[Array, float]:
    """Maximise g.d - d.H.d / 2 with low <= d <= high and rows @ d <= slack; also give the gain.

    Zero must be feasible.
    """
    step = np.zeros(len(gradient))
    scratch = _scratch(len(gradient) + len(slack))
    return step, _solve(hessian, gradient, low, high, rows, slack, step, *scratch)


def solve_steps(
    rows: Array, hessians: Array, gradients: Array, lows: Array, highs: Array, slacks: Array
) -> tuple[Array, Array]:
    """`solve_step` for each of many problems, which share `rows`."""
    steps = np.zeros(gradients.shape)
    gains = np.empty(len(gradients))
    scratch = _scratch(gradients.shape[1] + len(rows))
    _solve_each(hessians, gradients, lows, highs, rows, slacks, steps, *scratch, gains)
    return steps, gains
