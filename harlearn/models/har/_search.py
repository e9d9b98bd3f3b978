"""Score every tuple of HAR windows from one Gram matrix."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from harlearn._core.arrays import carry_forward
from harlearn._core.least_squares import sweep
from harlearn._core.typing import Array
from harlearn.process import Rows

MAX_COMBINATIONS = 5_000_000
MAX_SEARCH_LAG = 1000
_BATCH = 50_000


def count_tuples(sizes: tuple[int, ...], max_lag: int, limit: int) -> None:
    """Refuse a search that is impossible or too large."""
    if sizes[-1] > max_lag:
        raise ValueError(f"n_lags={sizes[-1]} distinct lags do not fit in max_lag={max_lag}.")
    total = sum(math.comb(max_lag - 1, size - 1) for size in sizes)
    if total > limit or max_lag > MAX_SEARCH_LAG:
        raise ValueError(
            f"n_lags={sizes[-1]} and max_lag={max_lag} give {total:,} lag combinations; the limit "
            f"is {limit:,}, with max_lag up to {MAX_SEARCH_LAG}. Lower n_lags or max_lag."
        )


@dataclass(frozen=True)
class LagSearch:
    sizes: tuple[int, ...]
    max_lag: int
    criterion: str
    common_sample: bool
    fit_intercept: bool

    def best(self, rows: Rows) -> tuple[int, ...]:
        """`rows` starts at the first usable row."""
        gram, n_rows = self._gram(rows, self.max_lag, len(rows.y))
        best_value = np.inf
        best_lags = tuple(range(1, self.sizes[0] + 1))
        n_fixed = len(gram) - self.max_lag - 1
        for longest in range(self.max_lag, 0, -1):
            if not self.common_sample and longest < self.max_lag:
                # A shorter warm-up frees one more row.
                extra, added = self._gram(rows, longest, longest + 1)
                gram = gram + extra
                n_rows = n_rows + added
            # Every tuple here has the fixed regressors, window 1 and the longest window.
            shared = dict.fromkeys([*range(self.max_lag + 1, len(gram)), 1, longest])
            reduced = sweep(gram, list(shared), 1e-13)[0][:longest, :longest]
            for size in self.sizes:
                if size > longest or (size == 1) != (longest == 1):
                    continue
                squares, middle = _best_subset(reduced, max(size - 2, 0))
                penalty = self._penalty(size + n_fixed, n_rows)
                value = np.log(max(squares, 1e-300) / n_rows) + penalty
                if value < best_value:
                    best_value = value
                    best_lags = tuple(sorted({1, *middle, longest}))
        return best_lags

    def _penalty(self, n_coefficients: int, n_rows: int) -> float:
        """Per row, so that samples of different lengths can be compared."""
        weight = {"mse": 0.0, "aic": 2.0, "bic": np.log(n_rows)}[self.criterion]
        return weight * (n_coefficients + 1) / n_rows

    def _gram(self, rows: Rows, start: int, stop: int) -> tuple[Array, int]:
        """Cross products of (target, each window, fixed regressors) over the observed rows."""
        y = rows.y[:, 0]
        exog = rows.exog
        if self.fit_intercept:
            y = y - y[0]
            exog = exog - exog[-1]
        filled = carry_forward(y[:stop, None])[:, 0]
        size = 1 + self.max_lag + exog.shape[1] + self.fit_intercept
        gram = np.zeros((size, size))
        n_rows = 0
        for first in range(start, stop, _BATCH):
            last = min(first + _BATCH, stop)
            table = np.zeros((size, last - first))
            table[0] = y[first:last]
            for lag in range(1, start + 1):
                table[lag] = filled[first - lag : last - lag]
            np.cumsum(table[1 : start + 1], axis=0, out=table[1 : start + 1])
            table[1 : start + 1] /= np.arange(1, start + 1)[:, None]
            table[1 + self.max_lag :][: exog.shape[1]] = exog[first:last].T
            table[size - self.fit_intercept :] = 1
            is_used = ~np.isnan(table).any(axis=0)
            if (weights := rows.weights_of(0)) is not None:
                table *= np.sqrt(weights[first:last])
                is_used &= weights[first:last] > 0
            table = table[:, is_used]
            gram = gram + table @ table.T
            n_rows = n_rows + table.shape[1]
        return gram, n_rows


def _best_subset(gram: Array, size: int) -> tuple[float, tuple[int, ...]]:
    """The least sum of squares of variable 0 on `size` of the variables from 2 up."""
    best: tuple[float, tuple[int, ...]] = (gram[0, 0], ()) if not size else (np.inf, ())
    subsets = itertools.combinations(range(2, len(gram)), size)
    while size and len(
        flat := np.fromiter(itertools.chain.from_iterable(itertools.islice(subsets, _BATCH)), int)
    ):
        chosen = flat.reshape(-1, size).T
        variables = np.vstack([chosen, np.zeros_like(chosen[0])])
        blocks = gram[variables[:, None], variables].transpose(2, 0, 1)
        squares = sweep(blocks, range(size), 1e-10)[0][:, -1, -1]
        winner = int(np.argmin(squares))
        best = min(best, (squares[winner], tuple(chosen[:, winner].tolist())))
    return best
