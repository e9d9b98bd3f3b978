"""What one process expects of the steps after some rows."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from functools import reduce
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import special

from harlearn._core.typing import Array
from harlearn.distributions import Normal
from harlearn.process._dependence import Copula
from harlearn.process._dynamics import Dynamics, Walk
from harlearn.process._mixtures import OverPaths
from harlearn.process._paths import HUGE, Draws, order_statistics, saturate, share_at_most
from harlearn.process._predictive import Predictive, Shifted
from harlearn.process._rows import Rows
from harlearn.process._shocks import Shocks

OfProcess = TypeVar("OfProcess", bound=Dynamics)
Result = TypeVar("Result")


class Future(Generic[OfProcess]):
    """The distribution of the last `horizon` rows. Results are steps x columns.

    The first step is exact, and so is all of a normal process. The rest is read off the paths of
    the process's `walk`. A subclass overrides whatever it has a better way to know.
    """

    def __init__(self, process: OfProcess, rows: Rows, horizon: int, draws: Draws) -> None:
        self.process = process
        self.rows = rows
        self.horizon = horizon
        self.draws = draws
        self.width = rows.y.shape[1]
        self._kept: dict[Hashable, Any] = {}

    @property
    def is_coupled(self) -> bool:
        """Whether any column's future depends on another's."""
        return self.width > 1 and self.process.traits.couples_columns

    def first_step(self) -> Predictive:
        """The exact distribution of the first future row."""
        seen = self.rows.without_last(self.horizon - 1)
        return self.process.one_step(seen).take(slice(-1, None))

    def last_step(self) -> Predictive:
        """The distribution of the last future row."""
        variance = None if self.is_coupled else self.normal_variance()
        if variance is not None:
            return Shifted(self.mean()[-1:], Normal(), np.sqrt(variance[-1:]))
        n_paths = self.n_paths()
        walk = self.walk(n_paths, self._generator(n_paths))
        ((given_path, values),) = deque(walk, maxlen=1)
        return OverPaths(given_path, values.shape, self.process.traits.is_discrete, self.is_coupled)

    def mean(self) -> Array:
        is_linear = self.process.traits.has_linear_mean
        if is_linear or self.horizon == 1:
            return self._mean_of_recursion()
        n_paths = self.n_paths()
        means, paths = self._walked(n_paths, needs_paths=is_linear is None)
        if is_linear is None:
            # The recursion has no noise, so it is preferred where the paths bear it out.
            exact = self._mean_of_recursion()
            if (np.abs(exact - means) <= 4 * paths.std(axis=1) / np.sqrt(n_paths)).all():
                return exact
        return np.vstack([self.first_step().mean(), means[1:]])

    def variance(self) -> Array:
        if (terms := self.moving_average()) is not None:
            return self._variance_of(*terms)
        first = self.first_step().variance()
        if self.horizon == 1:
            return first
        later = self.paths(self.n_paths())[1:].var(axis=1)
        return np.vstack([first, np.where(np.isinf(first), np.inf, later)])

    def quantiles(self, levels: Array) -> Array:
        """Levels x steps x columns."""
        if self.horizon == 1:
            return self.first_step().quantiles(levels)
        variance = self.normal_variance()
        if variance is not None:
            return self.mean() + special.ndtri(levels)[:, None, None] * np.sqrt(variance)
        quantiles = order_statistics(self.paths(self.n_paths()), levels)
        quantiles[:, :1] = self.first_step().quantiles(levels)
        return quantiles

    def cdf(self, values: Array) -> Array:
        """The probability of at most each of steps x columns of values."""
        first = self.first_step().cdf(values[:1])
        if self.horizon == 1:
            return first
        variance = self.normal_variance()
        if variance is not None:
            return special.ndtr((values - self.mean()) / np.sqrt(variance))
        return np.vstack([first, share_at_most(self.paths(self.n_paths())[1:], values[1:])])

    def is_separable(self) -> bool:
        """Whether each column's mean and quantiles are those that it would get alone."""
        if self.width == 1:
            return True
        if self.process.traits.couples_columns:
            return False
        return self.horizon == 1 or self.shock_responses() is not None

    def with_parts(self, change: Callable[["Future[Any]"], "Future[Any]"]) -> "Future[Any] | None":
        """If it only maps or combines other futures, the same with each of them changed."""
        return None

    def walk(self, n_paths: int, rng: np.random.Generator) -> Walk:
        """The process's `walk` through these steps."""
        return self.process.walk(self.rows, self.horizon, n_paths, rng)

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        """Steps x paths x columns, driven by `rng`, which may be `Shocks`."""
        paths = np.empty((self.horizon, n_paths, self.width))
        for step, (_, values) in enumerate(self.walk(n_paths, rng)):
            paths[step] = values
        return paths

    def paths(self, n_paths: int) -> Array:
        """As `sample`, from the seed of the draws, so that every question sees the same paths."""
        if self.draws.allowance and not self.process.traits.has_linear_mean:
            return self._walked(n_paths, needs_paths=True)[1]  # the mean will want this walk too
        return self._sampled(n_paths)

    def n_paths(self) -> int:
        return self.draws.count(self.horizon, self.process.memory, self.width)

    def shock_responses(self) -> Iterable[Array] | None:
        """For a normal process, the effect of one step's shocks on that step and later ones.

        Each array is steps x shocks x columns, for some of the independent unit shocks.
        """
        return None

    @property
    def shock_sizes(self) -> Array | None:
        """Steps x columns of factors on `shock_responses`, if the shocks' size changes. Those
        responses then allow for the dependence between the columns themselves."""
        return None

    def error_paths(self, n_paths: int, rng: np.random.Generator) -> Array | None:
        """Steps x paths x columns of departures from the mean, if no origin changes them."""
        return None

    def normal_variance(self) -> Array | None:
        """The exact variance of a normal process; None for any other."""
        responses = self.shock_responses()
        return None if responses is None else self._variance_of(responses, self.shock_sizes)

    def moving_average(self) -> tuple[Iterable[Array], Array | None] | None:
        """As `shock_responses` and `shock_sizes`, for shocks that are uncorrelated but need not be
        normal. That is enough for an exact variance."""
        responses = self.shock_responses()
        return None if responses is None else (responses, self.shock_sizes)

    def _variance_of(self, responses: Iterable[Array], sizes: Array | None) -> Array:
        if sizes is None and (copula := self._copula()) is not None:
            return copula.variances(map(saturate, responses))
        squares = reduce(np.add, ((saturate(part) ** 2).sum(axis=1) for part in responses))
        if sizes is None:
            return np.cumsum(squares, axis=0)
        variances = saturate(sizes) ** 2
        with np.errstate(over="ignore"):
            each = [(squares[n::-1] * variances[: n + 1]).sum(axis=0) for n in range(len(sizes))]
        return np.minimum(each, HUGE**2)

    def _once(self, key: Hashable, n_cells: int, simulate: Callable[[], Result]) -> Result:
        """Keep a simulation for later questions, if the draws allow that much memory."""
        if key in self._kept:
            return self._kept[key]
        result = simulate()
        if self.draws.may_keep(n_cells):
            self._kept[key] = result
        return result

    def _sampled(self, n_paths: int) -> Array:
        n_cells = self.horizon * n_paths * self.width
        return self._once(n_paths, n_cells, lambda: self.sample(n_paths, self._generator(n_paths)))

    def _walked(self, n_paths: int, needs_paths: bool) -> tuple[Array, Array]:
        """The average of the paths' conditional means, which has less noise than that of the
        paths themselves; and the paths, if they may be wanted."""
        length = self.horizon if needs_paths or self.draws.allowance else 0

        def walk() -> tuple[Array, Array]:
            means = np.empty((self.horizon, self.width))
            paths = np.empty((length, n_paths, self.width))
            steps = self.walk(n_paths, self._generator(n_paths))
            for step, (predictive, values) in enumerate(steps):
                means[step] = _mean_over_paths(predictive.mean())
                paths[step : step + 1] = values
            return means, paths

        return self._once(("walk", n_paths), length * n_paths * self.width, walk)

    def _mean_of_recursion(self) -> Array:
        """The process run on its own predictions, as it is over any missing values."""
        return self.process.one_step(self.rows).take(slice(-self.horizon, None)).mean()

    def _copula(self) -> Copula | None:
        """The dependence between the shocks, if it bears on any one column's future."""
        if not self.is_coupled or self.process.traits.has_joint_errors:
            return None
        copula = self.draws.copula and self.draws.copula()
        return copula.take(self.rows.positions) if copula and copula.n_factors else None

    def _generator(self, n_paths: int) -> np.random.Generator:
        rng = self.draws.rng()
        copula = self._copula()
        if copula is None:
            return rng
        factors = rng.standard_normal((self.horizon, n_paths, copula.n_factors))
        return Shocks(copula.scores(factors, rng), self.draws.seed + 1)


def _mean_over_paths(means: Array) -> Array:
    """Average over paths; one saturated path saturates the mean."""
    average = saturate(means).mean(axis=0)
    overflowed = (np.abs(means) >= HUGE).any(axis=0)
    return saturate(np.where(overflowed, np.copysign(np.inf, average), average))
