"""The Guard setting of an ensemble, and how an ensemble is fitted with one."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from harlearn._core.input import Grid, Roles
from harlearn._core.progress import each_of
from harlearn._core.saved.state import Versioned
from harlearn._core.typing import Array
from harlearn._core.validation import check_integer, check_option, is_sequence, list_some
from harlearn.base._members import final_model, series_tags, unwrap
from harlearn.base._state import to_rows
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.ensemble._evidence import losses_of, origins_to_test, weigh
from harlearn.ensemble._guarded import GuardedMembers, as_taken
from harlearn.ensemble._joined import Joined, fit_joined
from harlearn.ensemble._screening import Screen
from harlearn.ensemble._screening.report import warn_of_last_rows
from harlearn.ensemble._trimmed_average import TrimmedQuantileAverage
from harlearn.exceptions import (
    ConvergenceWarning,
    DataWarning,
    IdleCovariateWarning,
    NonStationaryWarning,
    Remark,
    SkippedSeriesWarning,
    collected_warnings,
    warn,
)
from harlearn.models.direct import DirectHAR
from harlearn.models.har import HAR
from harlearn.models.panel import PanelHAR
from harlearn.preprocessing._bounded import Bound, bounds_of
from harlearn.process import Process

#: An average errs less than its members do, so its spread is this share of theirs.
_AVERAGED = 0.94
#: The members take their estimates as known, so n values widen the spread by this over n. That
#: leaves out count models, whose spread follows from their mean.
_UNKNOWN = 7.5
_WIDEST = 1.3
#: The first member has this much more weight in the median, so it is the median of two.
_TIE_BREAK = 1e-3
#: In a test, `DirectHAR` gets at most this many rows, which saves time.
_TEST_ROWS = 1900


class Guard(Versioned, BaseEstimator):
    """Makes an `Ensemble` safe on data that nobody has checked. Give it as ``combine``.

    The members get each series without its outliers. Their quantiles are averaged, but one
    that is far from the others is pulled in, and an explosive one counts only at first. Counts get
    whole numbers, and running totals never fall. Put the sturdiest member first: it always keeps
    some weight, and it breaks ties. The ensemble's ``weights`` are the defaults, and a member is
    not given a series for which its weight is zero. The guard has its own test of the members, so
    ``weights="backtest"`` only means equal defaults.

    Parameters
    ----------
    horizon : int or None, default 4
        The members are tested this many steps ahead on the last third of the rows. One that does
        clearly worse loses weight. None keeps the default weights.
    season_length : float or tuple of float, optional
        A jump that recurs after this many steps is no outlier.
    point : {"mean", "median"}, default "mean"
        What ``forecast`` and ``predict`` give. Only means add up.
    bounds : (lower, upper), optional
        Limits that no forecast passes. Each is as in `Bounded`.

    See Also
    --------
    AutoForecaster : Chooses the members too.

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


def widening(members: Sequence[Process], weights: Array, y: Array) -> Array:
    """For each series, the factor on the z-values of the members' average."""
    n_values = np.maximum((~np.isnan(y)).sum(axis=0), 1)
    is_smooth = np.array([not member.traits.is_discrete for member in members])
    return np.minimum(_AVERAGED * (1 + _UNKNOWN * (is_smooth @ weights) / n_values), _WIDEST)


def explanation(process: GuardedMembers, names: list[str]) -> list[str]:
    combination = process.combination
    told = [
        "The forecast is a weighted average of the members'. One far from the rest is pulled in."
    ]
    if combination.is_tested:
        told.append("Each was tested on the last rows, and lost weight if it did clearly worse.")
    else:
        told.append("The weights are the defaults: the members were not tested on the last rows.")
    return told + [
        f"The member {name!r} is explosive in {count} series, so it counts only at first."
        for name, count in zip(names, combination.is_explosive.sum(axis=1).tolist())
        if count
    ]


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
        self.members = members
        #: What each member with covariates has said of those that it could not use.
        self.idle: list[list[Remark]] = []
        self.needs_counts = {name: _needs_counts(members[name]) for name in weights}
        is_count = self.screen.kinds.is_count
        # A count model has no weight in a series that is not of counts.
        defaults = {k: v * (is_count | (not self.needs_counts[k])) for k, v in weights.items()}
        #: Each member's weight for each series, before any test.
        self.defaults = {name: own for name, own in defaults.items() if own.any()} or defaults

    def _fit(self, name: str, member: BaseEstimator, stop: int | None = None) -> tuple[Any, Joined]:
        y = as_taken(self.cleaned.y, self.needs_counts[name])
        grid = with_series(self.grid, self.roles, np.where(self.defaults[name] > 0, y, np.nan))
        return fit_joined(name, member, grid.head(stop) if stop else grid, self.roles)

    def fit_member(self, name: str) -> tuple[Any, Joined]:
        """What the first member says of the data is passed on. The others would only repeat it."""
        with collected_warnings() as said:
            fitted = self._fit(name, clone(self.members[name]))
        is_first = name == next(iter(self.defaults))
        passed_on = (ConvergenceWarning, DataWarning) if is_first else ConvergenceWarning
        if len(unwrap(fitted[0])._state.roles.known):
            self.idle.append([each for each in said if each.category is IdleCovariateWarning])
        for remark in said:
            is_held = remark.category in (SkippedSeriesWarning, IdleCovariateWarning)
            if issubclass(remark.category, passed_on) and not is_held:
                remark.issue()
        return fitted

    def _losses(self, name: str, origins: Array) -> Array:
        member = _quicker(clone(self.members[name]))
        with collected_warnings():  # the fit on all the rows has given its own
            try:
                process = self._fit(name, member, int(origins[0]))[1]
            except (ValueError, ArithmeticError):  # too few rows as yet
                return np.full((len(origins), len(self.roles.targets)), np.nan)
            return losses_of(process, self.cleaned, origins, self.horizon or 1)

    def _names(self, is_meant: Array) -> str:
        return list_some([repr(self.grid.layout.names[i]) for i in self.roles.targets[is_meant]])

    def process(self, fitted: dict[str, tuple[Any, Joined]]) -> GuardedMembers:
        members, processes = zip(*fitted.values())
        if all(self.idle):  # or else some member has a use for every covariate
            for remark in dict.fromkeys(itertools.chain(*self.idle)):
                remark.issue()
        prior = np.array(
            [self.defaults[k] * own.stack.covered() for k, own in zip(fitted, processes)]
        )
        is_explosive = np.array(
            [_is_explosive(member) & (own > 0) for member, own in zip(members, prior)]
        )
        has_sound_member = (prior * ~is_explosive).any(axis=0)
        if (is_unchecked := is_explosive.any(axis=0) & ~has_sound_member).any():
            warn(
                f"No member's fit of {self._names(is_unchecked)} is stationary, so none can "
                "hold the others back. Add a sturdy member, such as ExponentialSmoothing.",
                NonStationaryWarning,
            )
        is_explosive &= has_sound_member
        weights = prior
        origins = origins_to_test(self.cleaned.y, self.horizon or 1)
        is_tested = bool(self.horizon and len(origins) and len(fitted) > 1)
        if is_tested:
            losses = np.array(
                [self._losses(name, origins) for name in each_of(list(fitted), "members tested")]
            )
            weights = weigh(prior, losses, count_values(self.cleaned.y[origins[0] :]))
        if (is_skipped := prior.sum(axis=0) == 0).any():
            warn(
                f"Skipped {self._names(is_skipped)}, with too few values, so their results are "
                "NaN.",
                SkippedSeriesWarning,
            )
        warn_of_last_rows(self.screen, self.grid, self.roles)
        weights = weights / np.maximum(weights.sum(axis=0), 1e-300)
        median_weights = np.where(prior[0] > 0, np.minimum(prior, prior[0]), prior)
        median_weights[0] *= 1 + _TIE_BREAK
        combination = TrimmedQuantileAverage(
            weights,
            median_weights,
            widening(processes, weights, self.cleaned.y),
            is_explosive,
            is_tested,
        )
        return GuardedMembers(processes, self.screen, combination, *self.bounds, self.is_median)


def _quicker(member: BaseEstimator) -> BaseEstimator:
    """For the test. Rows and paths take most of the time, and change the weights little."""
    model = final_model(member)
    if model.__sklearn_is_fitted__():  # it is frozen, so the clone shares it with the user
        return member
    if isinstance(model, DirectHAR):
        model.max_rows = min(model.max_rows, _TEST_ROWS)
    if isinstance(model, HAR | PanelHAR) and model.volatility:
        model.volatility, model.errors = None, "normal"
    return member


def _needs_counts(member: BaseEstimator) -> bool:
    tags = series_tags(final_model(member))
    return tags.models_counts and not tags.allows_any_series


def _is_explosive(member: BaseEstimator) -> Array:
    """For each series, or for all."""
    by_design = series_tags(final_model(member)).is_random_walk
    return ~(np.asarray(unwrap(member).is_stationary_, bool) | by_design)
