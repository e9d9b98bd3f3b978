"""Tools for simulated paths: their number, their memory, and overflow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harlearn._core.typing import Array
from harlearn.process._dependence import Copula

#: The most paths x steps x series in one request: 1.6 GB of floats.
MAX_PATH_CELLS = 200_000_000
_TABLE_COLUMNS = 8
#: With many sites or steps the default shrinks to fit this many cells, down to so many paths.
DEFAULT_CELLS = 20_000_000
FEWEST_PATHS = 200
#: Paths are held here rather than overflow, so that sums and products of them are never NaN.
HUGE = 1e150


def check_path_cells(n_paths: int, horizon: int, width: int) -> None:
    if n_paths * horizon * width > MAX_PATH_CELLS:
        raise ValueError(
            f"{n_paths:,} path(s) x {horizon:,} steps x {width:,} series is past the limit of "
            f"{MAX_PATH_CELLS:,} cells. Ask for a smaller n_paths or horizon; paths can be drawn "
            "in several calls with different random_state."
        )


def check_forecast_cells(horizon: int, width: int, n_levels: int = _TABLE_COLUMNS) -> None:
    """Each step of each series is held as so many numbers, such as a grid of its quantiles."""
    if horizon * width > (most := MAX_PATH_CELLS // n_levels):
        raise ValueError(
            f"{horizon:,} steps x {width:,} series is past the limit of {most:,} cells. Ask for a "
            "smaller horizon, or fit the series in several groups."
        )


@dataclass
class Allowance:
    """The cells of paths that one forecast may still keep. Past it, paths are drawn again from
    their seed, which gives the same ones."""

    n_cells: int = MAX_PATH_CELLS // 2


@dataclass(frozen=True)
class Draws:
    """How to simulate, should a forecast need it."""

    n_paths: int | None
    seed: int
    #: The default number of paths.
    most_paths: int = 10_000
    #: Gives the dependence between all the series, which is only estimated if it is asked for.
    copula: Callable[[], Copula] | None = None
    #: None for a forecast that is asked one question, and so need keep nothing.
    allowance: Allowance | None = None
    #: As `copula`, but following the latest errors. Paths of all the series together take this.
    current_copula: Callable[[], Copula] | None = None
    #: Whether a formula that is only near enough may stand in for paths.
    may_be_rough: bool = False

    def count(self, horizon: int, memory: int, width: int) -> int:
        fitting = DEFAULT_CELLS // ((horizon + memory) * width)
        n_paths = self.n_paths or min(self.most_paths, max(fitting, FEWEST_PATHS))
        check_path_cells(n_paths, horizon + memory, width)
        return n_paths

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def may_keep(self, n_cells: int) -> bool:
        """Take these cells from the allowance, if it has them."""
        if self.allowance is None or n_cells > self.allowance.n_cells:
            return False
        self.allowance.n_cells -= n_cells
        return True


def saturate(values: Array) -> Array:
    return np.minimum(np.maximum(values, -HUGE), HUGE)


def order_statistics(paths: Array, levels: Array) -> Array:
    """Levels x steps x columns of quantiles. They keep counts whole, and need no arithmetic on
    overflowed paths."""
    ordered = np.array(paths.transpose(0, 2, 1), order="C")
    ordered.sort()
    ranks = np.ceil(levels * paths.shape[1] - 1e-9).astype(int) - 1
    return ordered[..., np.maximum(ranks, 0)].transpose(2, 0, 1)


def share_at_most(paths: Array, values: Array) -> Array:
    """Steps x columns: the share of the paths that do not pass each value."""
    shares = (paths <= values[:, None]).mean(axis=1)
    return np.where(np.isnan(values) | np.isnan(paths[:, 0]), np.nan, shares)


class PathMemory:
    """The latest rows of every path, all starting from the same past."""

    def __init__(self, past: Array, length: int, n_paths: int) -> None:
        self._ring = np.full((length, n_paths, past.shape[1]), np.nan)
        self._ring[max(length - len(past), 0) :] = past[-length:, None]
        self._slots = np.arange(length)
        self._newest = length - 1

    def __len__(self) -> int:
        return len(self._slots)

    def weighted(self, weights: Array, subscripts: str = "l,lpk->pk") -> Array:
        """Sum over lags l (the first is lag 1), for paths p and columns k."""
        ages = (self._newest - self._slots) % len(self._slots)
        return np.einsum(subscripts, weights[ages], self._ring)

    def lag(self, lag: int) -> Array:
        return self._ring[(self._newest + 1 - lag) % len(self._slots)]

    def normalize(self) -> float:
        """Scale everything to unit length, and return the length that it had."""
        length = max(float(np.linalg.norm(self._ring)), 1e-300)
        self._ring /= length
        return length

    def push(self, values: Array) -> None:
        self._newest = (self._newest + 1) % len(self._slots)
        self._ring[self._newest] = values
