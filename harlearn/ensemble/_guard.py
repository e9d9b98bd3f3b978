"""The Guard setting of an ensemble, and how an ensemble is fitted with one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from harlearn._core.arrays import mean_or_nan, trailing_blank
from harlearn._core.input import Grid, Roles
from harlearn._core.saved.state import Versioned
from harlearn._core.typing import Array
from harlearn._core.validation import check_integer, check_option, is_sequence
from harlearn.base._fit import CONSTANT
from harlearn.base._members import final_model, series_tags, unwrap
from harlearn.base._state import to_rows
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.ensemble._guarded import (
    GuardedMembers,
    as_taken,
    cell_groups,
    pooled_errors,
    probabilities,
    rows_for,
)
from harlearn.ensemble._joined import Attempt, Joined, attempt_each, fit_joined
from harlearn.ensemble._opinion_pool import TrimmedPool
from harlearn.ensemble._screening import Screen
from harlearn.ensemble._screening.report import names_of, warn_of_last_rows
from harlearn.ensemble._weights import LEVELS, learn_weights_by_series
from harlearn.exceptions import (
    ConvergenceWarning,
    DataWarning,
    IdleCovariateWarning,
    NonStationaryWarning,
    Remark,
    SkippedSeriesWarning,
    warn,
)
from harlearn.preprocessing._bounded import Bound, bounds_of
from harlearn.process._paths import Draws

#: The test holds out a third of the rows, up to this many or four horizons.
_MOST_HELD_OUT = 104
#: It forecasts them from this many origins. The fewest do for a long horizon or a large panel.
_ORIGINS = (4, 12)
_MOST_FORECASTS = 400
_TEST_PATHS = 100
#: Which member is best changes with time. So even a certain gain of this size, in the difference
#: of two losses over their sum, moves the weights only half way.
_DRIFT = 0.2


class Guard(Versioned, BaseEstimator):
    """Makes an `Ensemble` safe on data that nobody has checked. Give it as ``combine``.

    The members get each series without its outliers and level shifts. Their probabilities are
    averaged, but a member that is far from the others is pulled in. The intervals are calibrated,
    and leave room for the chance that an outlier was real. Counts get whole numbers. Put the
    sturdiest member first: it breaks ties. The ensemble's ``weights`` are the starting point, and
    a member is not given a series for which its weight is zero. The guard has its own test of the
    members, so ``weights="backtest"`` only means equal ones.

    Parameters
    ----------
    horizon : int or None, default 4
        The members are tested this many steps ahead on the last third of the rows. The weights
        move as far as the result is clear. None keeps them as they were given.
    season_length : float or tuple of float, optional
        A jump that recurs after this many steps is no outlier.
    point : {"mean", "median"}, default "mean"
        What ``forecast`` and ``predict`` give. Only means add up.
    bounds : (lower, upper), optional
        Limits that no forecast passes. Each is as in `Bounded`.

    See Also
    --------
    AutoForecaster : Chooses the members too.

    Notes
    -----
    The test holds out the last third of the rows, up to 104 or four horizons, and forecasts them
    from 4 to 12 origins. Which member is best changes with time, so a gain of a few percent hardly
    moves the weights. A pretrained member is not tested. The errors of ``External`` and
    ``Pretrained`` members do not count in the calibration.

    `DirectHAR` is not fitted twice. It is tested with the coefficients from its own
    cross-validation that left out the latest quarter of its cases. In a large panel that quarter
    may be shorter than the test.

    An explosive member loses a tenth of its weight with each step. One with an adaptive scale or
    shared lags is not simulated: its scale follows its expected course. The score of a value more
    than 3.6 standard deviations from the median is only rough.

    Examples
    --------
    >>> from harlearn import AR, Ensemble, ExponentialSmoothing
    >>> from harlearn.ensemble import Guard
    >>> sales = [101, 98, 103, 99, 100, 5000, 97, 102, 100, 99, 101, 98, 102, 100]
    >>> members = [("smoothing", ExponentialSmoothing()), ("ar", AR(1))]
    >>> Ensemble(members, Guard()).fit(sales).forecast(2).round()
    array([100., 100.])
    """

    def __init__(
        self,
        horizon: int | None = 4,
        season_length: float | Sequence[float] | None = None,
        point: str = "mean",
        bounds: tuple[Bound, Bound] | None = None,
    ) -> None:
        self.horizon = horizon
        self.season_length = season_length
        self.point = point
        self.bounds = bounds


def refuse_out_of_bounds(grid: Grid, roles: Roles, lower: Array, upper: Array) -> None:
    y = roles.modelled(grid.values)
    if (is_outside := (y < lower) | (y > upper)).any():
        row, column = np.argwhere(is_outside)[0]
        raise ValueError(
            f"The value {y[row, column]:g}, in {grid.name_cell(row, roles.targets[column])}, is "
            f"outside the bounds {lower[column]:g} and {upper[column]:g}. Widen them, clip X with "
            "X.clip(lower, upper), or set it to NaN."
        )


def with_series(grid: Grid, roles: Roles, y: Array) -> Grid:
    values = np.array(grid.values)
    values[:, roles.targets] = y
    return grid.with_values(values)


def cleaned_for_each(process: GuardedMembers, grid: Grid, roles: Roles) -> list[Grid]:
    y = process.screen.cleaned(to_rows(grid, roles))
    return [
        with_series(grid, roles, as_taken(y, each.traits.is_discrete)) for each in process.members
    ]


def origins_to_test(y: Array, horizon: int) -> Array:
    """The first rows that each forecast has not seen. The members are fitted up to the first."""
    counts = (~np.isnan(y)).sum(axis=0)
    usual = int(np.quantile(counts[counts > 0], 0.5, method="higher"))
    n_held = min(usual // 3, max(_MOST_HELD_OUT, 4 * horizon))
    if n_held < 2:
        return np.zeros(0, int)
    count = np.clip(min(n_held // horizon, _MOST_FORECASTS // y.shape[1]), *_ORIGINS)
    origins = np.linspace(len(y) - n_held, len(y) - min(horizon, n_held // 2), count)
    return np.unique(origins.round().astype(int))


class GuardedFit:
    """The steps of one fit."""

    def __init__(
        self,
        guard: Guard,
        members: dict[str, Any],
        weights: dict[str, Any],
        grid: Grid,
        roles: Roles,
    ) -> None:
        self.horizon = None if guard.horizon is None else check_integer("horizon", guard.horizon)
        self.is_median = check_option("point", guard.point, ("mean", "median")) == "median"
        bounds: Any = (None, None) if guard.bounds is None else guard.bounds
        bounds = list(bounds) if is_sequence(bounds) else []
        if len(bounds) != 2:
            raise ValueError(
                f"bounds must be a pair such as (0, 1) or (None, 100); got {guard.bounds!r}."
            )
        is_modelled = np.isin(np.arange(grid.layout.width), roles.targets)
        lower, upper = bounds_of(bounds[0], bounds[1], grid.layout, is_modelled)
        self.bounds = lower[roles.targets], upper[roles.targets]
        refuse_out_of_bounds(grid, roles, *self.bounds)
        self.grid = grid
        self.roles = roles
        rows = to_rows(grid, roles)
        seasons = SeasonChoice.checked(guard.season_length, "auto").on_calendar(rows)
        self.screen = Screen.fit(rows, seasons.lengths)
        self.cleaned = replace(rows, y=self.screen.cleaned(rows))
        #: Blank rows at the end may be filled by an update, so they are not part of the test.
        self.n_rows = len(rows.y) - trailing_blank(rows.y)
        self.members = members
        self.needs_counts = {name: _needs_counts(members[name]) for name in weights}
        is_count = self.screen.kinds.is_count
        # A count model has no weight in a series that is not of counts.
        defaults = {k: v * (is_count | (not self.needs_counts[k])) for k, v in weights.items()}
        #: Each member's weight for each series, before any test.
        self.defaults = {name: own for name, own in defaults.items() if own.any()} or defaults

    def fit_member(self, name: str, stop: int | None = None) -> tuple[Any, Joined]:
        y = as_taken(self.cleaned.y, self.needs_counts[name])
        grid = with_series(self.grid, self.roles, np.where(self.defaults[name] > 0, y, np.nan))
        member = clone(self.members[name])
        return fit_joined(name, member, grid.head(stop) if stop else grid, self.roles)

    def _test(self, name: str, member: Joined, origins: Array, steps: Array) -> tuple[Array, Array]:
        """With a fit that leaves out the latest rows, give levels x origins x steps x series of
        quantiles, and the one-step `probabilities` of the rows from the first origin on."""
        member = member.held_out() or self.fit_member(name, int(origins[0]))[1]
        draws = Draws(_TEST_PATHS, 0, may_be_rough=True)
        known = self.cleaned.between(0, self.n_rows)
        rows = member.own_rows(rows_for(member, known))
        table = member.stack.cells(rows, lambda p, y: p.rolling(y, origins, steps, draws, LEVELS))
        table = np.maximum(table, np.where(self.screen.kinds.is_signed, -np.inf, 0))
        chances = probabilities(member, known, int(origins[0]), self.screen.kinds, self.n_rows)
        return table.swapaxes(1, 2), chances

    def _tested(self, members: dict[str, Joined], prior: Array) -> tuple[Array, Array]:
        """The weights, and the errors of the pool that they give. With no test there are none."""
        y, names = self.cleaned.y[: self.n_rows], list(members)
        if not (self.horizon and len(origins := origins_to_test(y, self.horizon))):
            return prior, y[:0]
        steps = np.arange(1, min(self.horizon, len(y) - origins[0]) + 1)
        # A pretrained network may have seen these rows, and each origin costs a whole forecast.
        own = [n for n in names if not series_tags(final_model(self.members[n])).is_pretrained]
        tests = attempt_each(lambda n: self._test(n, members[n], origins, steps), own, "tested")
        passed = [names.index(name) for name, test in tests.items() if test.error is None]
        if not passed:  # too few rows as yet
            return prior, y[:0]
        tables, chances = zip(*(tests[names[place]].result for place in passed))
        observed = np.vstack([y, np.full((len(steps), y.shape[1]), np.nan)])
        observed = observed[(origins[:, None] + steps - 1).ravel()]
        quantiles = np.reshape(tables, (len(passed), len(LEVELS), *observed.shape))
        weights = np.array(prior)
        weights[passed] *= _evidence(quantiles, observed, prior[passed] > 0)
        return weights, pooled_errors(weights[passed], chances)

    def _pass_on(self, fitted: dict[str, Attempt]) -> None:
        """What the first member says of the data is passed on. The others would only repeat it."""
        is_constant = np.fmin.reduce(self.cleaned.y) == np.fmax.reduce(self.cleaned.y)
        idle: list[list[Remark]] = []
        for place, attempt in enumerate(fitted.values()):
            for remark in attempt.remarks:
                # A member may see only the changes, which are constant in a straight line.
                is_held = remark.category in (SkippedSeriesWarning, IdleCovariateWarning) or (
                    remark.text == CONSTANT[1] and not is_constant.any()
                )
                passed_on = ConvergenceWarning if place else (ConvergenceWarning, DataWarning)
                if issubclass(remark.category, passed_on) and not is_held:
                    remark.issue()
            if len(unwrap(attempt.result[0])._state.roles.known):
                idle.append([r for r in attempt.remarks if r.category is IdleCovariateWarning])
        # A covariate is idle only if no member has a use for it.
        for remark in idle[0] if idle else ():
            if all(remark.text in [other.text for other in others] for others in idle):
                remark.issue()

    def _held_back(self, members: Sequence[BaseEstimator], weights: Array) -> Array:
        """Members x series: the explosive fits, where there is a sound one to take over."""
        is_explosive = np.array([_is_explosive(m) & (own > 0) for m, own in zip(members, weights)])
        has_sound = (weights * ~is_explosive).any(axis=0)
        if (is_unchecked := is_explosive.any(axis=0) & ~has_sound).any():
            warn(
                f"No member's fit of {names_of(self.grid, self.roles.targets[is_unchecked])} is "
                "stationary. Add a sturdy member, such as ExponentialSmoothing.",
                NonStationaryWarning,
            )
        return is_explosive & has_sound

    def process(self, fitted: dict[str, Attempt]) -> GuardedMembers:
        self._pass_on(fitted)
        members, processes = zip(*(attempt.result for attempt in fitted.values()))
        prior = [self.defaults[name] * own.stack.covered() for name, own in zip(fitted, processes)]
        weights, errors = self._tested(dict(zip(fitted, processes)), np.array(prior, float))
        weights = weights / np.maximum(weights.sum(axis=0), 1e-300)
        pool = TrimmedPool(weights, self._held_back(members, weights), len(errors) > 0)
        if (is_skipped := ~weights.any(axis=0)).any():
            warn(
                f"Skipped {names_of(self.grid, self.roles.targets[is_skipped])}, with too few "
                "values, so their results are NaN.",
                SkippedSeriesWarning,
            )
        warn_of_last_rows(self.screen, self.grid, self.roles)
        tested = self.cleaned.between(self.n_rows - len(errors), self.n_rows)
        return GuardedMembers(
            processes,
            self.screen,
            pool,
            *self.bounds,
            self.is_median,
            bool(self.screen.kinds.is_count.all()),
            errors,
            cell_groups(self.screen, tested),
            self.n_rows,
        )


def _evidence(quantiles: Array, observed: Array, applies: Array) -> Array:
    """Members x series of factors on the weights, from the stacking that `Ensemble` uses.

    Where a member has no forecast, the mean of the others stands in, which favours none.
    """
    quantiles = np.where(applies[:, None, None] & np.isfinite(quantiles), quantiles, np.nan)
    filled = np.where(np.isnan(quantiles), mean_or_nan(quantiles), quantiles)
    return len(quantiles) * learn_weights_by_series(filled, observed, _DRIFT)


def _needs_counts(member: BaseEstimator) -> bool:
    tags = series_tags(final_model(member))
    return tags.models_counts and not tags.allows_any_series


def _is_explosive(member: BaseEstimator) -> Array:
    """For each series, or for all."""
    by_design = series_tags(final_model(member)).is_random_walk
    return ~(np.asarray(unwrap(member).is_stationary_, bool) | by_design)
