"""The Ensemble estimator."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Bunch

from harlearn._core.arrays import first_valid, trailing_blank
from harlearn._core.input import Grid, Layout, Named, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.jobs import threads
from harlearn._core.progress import check_progress
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import (
    check_flag,
    check_n_jobs,
    check_option,
    check_random_state,
    check_vector,
    list_some,
)
from harlearn.base import Composite, SeriesError, Summary
from harlearn.base._composite import holds_for_each_series, update_member
from harlearn.base._fit import DataError, refuse_fractions
from harlearn.base._members import (
    copy_member,
    describe,
    has_contract,
    member_covariates,
    series_tags,
    unwrap,
)
from harlearn.base._model import explain, record_features
from harlearn.base._state import to_rows
from harlearn.base._tags import HarlearnTags, SeriesTags
from harlearn.ensemble._format_3 import migrate
from harlearn.ensemble._guard import (
    Guard,
    GuardedFit,
    cleaned_for_each,
    refuse_out_of_bounds,
)
from harlearn.ensemble._guarded import GuardedMembers
from harlearn.ensemble._joined import Attempt, Joined, attempt_each, fit_joined
from harlearn.ensemble._new_series import with_new_series
from harlearn.ensemble._process import AveragedQuantiles, MedianQuantiles, MixedMembers
from harlearn.ensemble._screening import Kinds
from harlearn.ensemble._screening.report import findings, warn_of_last_rows
from harlearn.ensemble._weights import LEVELS, learn_weights, learn_weights_by_series
from harlearn.exceptions import DataWarning, DroppedMemberWarning, collected_warnings, warn
from harlearn.process._stack import Stack

#: Under ``weights="backtest"``, members are fitted on these shares of the rows, and each fit is
#: tested up to the next.
_FOLDS = (1 / 2, 2 / 3, 5 / 6, 1)
_COMBINATIONS: dict[str, Any] = {
    "quantiles": AveragedQuantiles,
    "mixture": MixedMembers,
    "median": MedianQuantiles,
}


def _is_dropped(member: BaseEstimator) -> bool:
    return isinstance(member, str) and member == "drop"


class Ensemble(Composite, BaseEstimator):
    """Several models or pipelines as one forecaster, with paths, a CDF and a score.

    An average of unlike models is usually better than the best of them picked on a short test.
    Where a member has no forecast, as in its warm-up rows, the others share its weight.

    Parameters
    ----------
    estimators : list of (str, estimator)
        Named harlearn models, pipelines, ensembles, or searches over them. As in scikit-learn's
        ``VotingRegressor``, they are cloned, are searched as ``name__parameter``, and can be set
        to ``"drop"``.
    combine : {"quantiles", "mixture", "median"} or Guard, default "quantiles"
        Average each quantile, or average the probabilities, which is wider where members disagree.
        Either way, the point forecast is the average of the members' own. ``"median"`` takes the
        weighted median of each quantile, so a wild member is outvoted. Its point forecast is the
        mean of the distribution that results. A `~harlearn.ensemble.Guard` also screens the data.
    weights : sequence of float, table, "backtest" or "backtest-by-series", optional
        By default equal. ``"backtest"`` learns them from one-step forecasts of the later half of
        the rows, and shrinks them toward equal unless their gain is clear. ``"backtest-by-series"``
        goes on to learn each series' own. A table has a row for each member and a column for each
        series; a DataFrame's are matched by name.
    whole_numbers : bool, default False
        Round quantiles and paths to whole, non-negative numbers. A count member implies it.
    on_error : {"raise", "skip"}, default "raise"
        Whether a member that cannot be fitted stops the fit, or is dropped with a warning.
    calendar, random_state, progress : optional
        As in `HAR`.
    target : column label or list of them, optional
        As in `HAR`. By default that of any member.
    n_jobs : int, optional
        How many threads fit the members and, with a guard, forecast; -1 for one on each core.

    Attributes
    ----------
    estimators_ : list
        The fitted members.
    named_estimators_ : Bunch
        The same by name.
    weights_ : array
        Their weights, which sum to 1; members x series if they differ by series.
    dropped_ : dict
        The members that could not be fitted, each with the reason.
    params_
        The weight of each member.
    loglik_, nobs_, resid_
        How well it fits the training series. See `SeriesModel`.
    converged_, is_stationary_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    AutoForecaster : Builds an ensemble from the data.

    Notes
    -----
    The point forecast is the weighted mean of the members' own. With ``"median"`` or a guard, it is
    the mean of the combined distribution. A tie for the median gives the value half way between.

    Learnt weights come from fits to a half, two thirds and five sixths of the rows, each tested one
    step ahead on the next sixth. With averaged quantiles or their median, a score beyond one step
    is rough in the far tails.

    References
    ----------
    Lichtendahl, K. C., Grushka-Cockayne, Y. and Winkler, R. L. (2013). Is it better to average
    probabilities or quantiles? Management Science, 59.

    Examples
    --------
    >>> from harlearn import AR, INGARCH, Ensemble
    >>> counts = INGARCH.from_params(2, 0.5).simulate(200, n_paths=1, random_state=0)[0]
    >>> model = Ensemble([("ar", AR()), ("ingarch", INGARCH())]).fit(counts)
    >>> bool((model.simulate(3) % 1 == 0).all())
    True
    """

    def __init__(
        self,
        estimators: Sequence[tuple[str, Any]],
        combine: str | Guard = "quantiles",
        weights: ArrayLike | str | None = None,
        *,
        whole_numbers: bool = False,
        on_error: str = "raise",
        calendar: CalendarSetting = "infer",
        random_state: Seed = None,
        progress: bool | str = "auto",
        target: Columns = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimators = estimators
        self.combine = combine
        self.weights = weights
        self.whole_numbers = whole_numbers
        self.on_error = on_error
        self.calendar = calendar
        self.random_state = random_state
        self.progress = progress
        self.target = target
        self.n_jobs = n_jobs

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.__sklearn_is_fitted__() and (guarded := self._guarded):
            migrate(guarded, to_rows(self._state.history.current, self._state.roles))

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        each = [series_tags(member) for member in self._parts() if has_contract(member)]
        guard = self.combine if isinstance(self.combine, Guard) else None
        has_means = self.combine == "median" or all(member.point_is_mean for member in each)
        tags.series_tags = SeriesTags(
            takes_covariates=any(member.takes_covariates for member in each),
            models_counts=bool(self.whole_numbers or guard)
            or any(member.models_counts for member in each),
            learns_across_series=any(member.learns_across_series for member in each),
            needs_sites=any(member.needs_sites for member in each),
            allows_constant=all(member.allows_constant for member in each),
            fits_constant_among_others=all(member.fits_constant_among_others for member in each),
            allows_any_series=guard is not None,
            chooses_form=any(member.chooses_form for member in each),
            point_is_mean=guard.point == "mean" if guard else has_means,
            widens_after_gaps=any(member.widens_after_gaps for member in each),
            is_random_walk=any(member.is_random_walk for member in each),
            has_criteria=False,
            aggregate=max((member.aggregate for member in each), default=1),
        )
        return tags

    def __copy__(self) -> Self:
        """An update reaches the members, so a copy needs its own."""
        twin = super().__copy__()
        if self.__sklearn_is_fitted__():
            twin.estimators_ = list(map(copy_member, self.estimators_))
            twin.named_estimators_ = Bunch(**dict(zip(self.named_estimators_, twin.estimators_)))
        return twin

    def _named(self) -> dict[str, Any]:
        try:
            return {name: member for name, member in self.estimators if isinstance(name, str)}
        except (TypeError, ValueError):  # fit says what is wrong
            return {}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; if ``deep``, each member's too, as ``name__parameter``.

        Parameters
        ----------
        deep : bool, default True
            Whether to include the members and their parameters.

        Returns
        -------
        dict
            Each parameter by name.
        """
        params = super().get_params(deep)
        for name, member in self._named().items() if deep else ():
            params[name] = member
            if isinstance(member, BaseEstimator):
                params |= {f"{name}__{key}": value for key, value in member.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, whole members by name, or their parameters as ``name__parameter``.

        Parameters
        ----------
        **params
            New values, by name.

        Returns
        -------
        self
            With the new parameters.
        """
        self.estimators = params.pop("estimators", self.estimators)
        if params.keys() & self._named().keys():
            self.estimators = [(name, params.pop(name, member)) for name, member in self.estimators]
        return super().set_params(**params)

    def _parts(self) -> list[Any]:
        return [member for member in self._named().values() if not _is_dropped(member)]

    def _check_members(self) -> None:
        named = self._named()
        reserved = self.get_params(deep=False)
        if not self._parts() or len(named) < len(self.estimators):
            raise ValueError(
                "estimators must be a list of (name, model) pairs with different names, not all "
                f"dropped, such as [('har', HAR()), ('naive', Naive())]; got {self.estimators!r}."
            )
        for name, member in named.items():
            if "__" in name or name in reserved:
                raise ValueError(
                    f"The name {name!r} has '__' or is a parameter of Ensemble. Change it."
                )
            if not (_is_dropped(member) or has_contract(member)):
                raise TypeError(
                    f"The member {name!r} is not a harlearn model or pipeline. Wrap a scikit-learn "
                    "regressor in RegressorHAR, and build pipelines with harlearn.make_pipeline."
                )

    def _check_aggregates(self) -> None:
        counts = {series_tags(member).aggregate for member in self._parts()}
        is_tested = isinstance(self.combine, Guard) or isinstance(self.weights, str)
        if len(counts | ({1} if is_tested else set())) > 1:
            raise ValueError(
                f"The members forecast means over {sorted(counts)} rows. Give all the same "
                "aggregate. With a Guard or learnt weights, it must be 1."
            )

    def _given_weights(self, series: Layout) -> dict[str, Any]:
        """For each member that counts, its weight, or one for each series."""
        names = list(self._named())
        weights: Any = np.ones(len(names))
        if isinstance(self.weights, str):
            check_option("As text, weights", self.weights, ("backtest", "backtest-by-series"))
        elif np.ndim(np.array(self.weights, object)) == 2:
            weights = _weight_table(self.weights, names, series)
        elif self.weights is not None:
            weights = check_vector("weights", self.weights, len(names))
        kept = {
            name: weight
            for (name, member), weight in zip(self.estimators, weights)
            if weight.any() and not _is_dropped(member)
        }
        if (weights < 0).any() or not np.all(sum(kept.values())):
            raise ValueError(f"weights cannot be negative, or all zero; got {self.weights!r}.")
        return kept

    def _covariates(self, layout: Layout) -> list[Named]:
        """A column that is any member's covariate is modelled by none."""
        self._check_members()
        return [each for member in self._parts() for each in member_covariates(member, layout)]

    def _fit_members(
        self, names: list[str], fit: Callable[[str], tuple[Any, Joined]]
    ) -> tuple[dict[str, Attempt], dict[str, str]]:
        """Those that could be fitted, and the reason for each of the others."""
        may_skip = check_option("on_error", self.on_error, ("raise", "skip")) == "skip"
        attempts = attempt_each(fit, names, "fitted")
        fitted = {name: each for name, each in attempts.items() if each.error is None}
        failures = {name: str(each.error) for name, each in attempts.items() if name not in fitted}
        for name, reason in () if may_skip else failures.items():
            message = f"{reason} (This is in the member {name!r}.)"
            raise ValueError(message) from attempts[name].error
        if not fitted:
            raise ValueError(
                f"No member could be fitted. {' '.join(dict.fromkeys(failures.values()))}"
            )
        for name, reason in failures.items():
            warn(
                f"The member {name!r} could not be fitted, and is dropped. {reason}",
                DroppedMemberWarning,
            )
        return fitted, failures

    def _fit_grid(self, grid: Grid, roles: Roles) -> Self:
        check_n_jobs(self.n_jobs)
        with threads(self.n_jobs):
            return self._fit_in_threads(grid, roles)

    def _fit_in_threads(self, grid: Grid, roles: Roles) -> Self:
        check_random_state(self.random_state)
        check_progress(self.progress)
        self._check_aggregates()
        if check_flag("whole_numbers", self.whole_numbers):
            _check_counts(grid, roles)
        weights = self._given_weights(grid.layout.take(roles.targets))
        named = self._named()
        process: Any
        if isinstance(self.combine, Guard):
            guarded = GuardedFit(self.combine, named, weights, grid, roles)
            fitted, failures = self._fit_members(list(guarded.defaults), guarded.fit_member)
            process = guarded.process(fitted)
            shares = process.combination.weights
            shares = shares[:, 0] if len(roles.targets) == 1 else shares
        else:
            kind = _COMBINATIONS[check_option("combine", self.combine, _COMBINATIONS)]
            fitted, failures = self._fit_members(
                list(weights), lambda name: fit_joined(name, clone(named[name]), grid, roles)
            )
            for remark in itertools.chain(*(each.remarks for each in fitted.values())):
                remark.issue()
            shares = np.array([weights[name] for name in fitted])
            if isinstance(self.weights, str):
                shares = self._learn_weights(list(fitted), grid, roles)
            shares = shares / np.maximum(shares.sum(axis=0), 1e-300)
            processes = tuple(each.result[1] for each in fitted.values())
            is_discrete = self.whole_numbers or any(each.traits.is_discrete for each in processes)
            process = kind(processes, shares, is_discrete)
        self.named_estimators_ = Bunch(**{name: each.result[0] for name, each in fitted.items()})
        self.estimators_ = list(self.named_estimators_.values())
        self.weights_ = shares.copy()
        self.dropped_ = failures
        record_features(self, grid.layout)
        width = len(roles.targets)
        covered = [m.stack.covered() & (share > 0) for m, share in zip(process.members, shares)]
        blank = tuple(np.flatnonzero(~np.any(covered, axis=0)).tolist())
        return self._adopt(grid, roles, Stack(((np.arange(width), process),), width, blank))

    def _learn_weights(self, names: list[str], grid: Grid, roles: Roles) -> Array:
        rows = to_rows(grid, roles)
        first = first_valid(rows.y).min()
        stop = len(rows.y) - trailing_blank(rows.y)
        ends = first + ((stop - first) * np.array(_FOLDS)).astype(int)
        quantiles = np.full((len(names), len(LEVELS), *rows.y.shape), np.nan)
        with collected_warnings():  # the fits on all the rows have given theirs
            for start, stop in itertools.pairwise(ends):
                try:
                    head = grid.head(start)
                    members = {name: clone(self._named()[name]) for name in names}
                    fold = [fit_joined(*each, head, roles)[1] for each in members.items()]
                except ValueError:  # too few rows as yet
                    continue
                steps = (p.one_step(rows.between(0, stop)).take(slice(start, stop)) for p in fold)
                quantiles[:, :, start:stop] = [step.quantiles(LEVELS) for step in steps]
        if np.isnan(quantiles).all():
            warn("There are too few rows to learn weights from, so they are equal.", DataWarning)
        learn = learn_weights if self.weights == "backtest" else learn_weights_by_series
        return learn(quantiles, rows.y)

    @property
    def _guarded(self) -> GuardedMembers | None:
        ((_, process),) = self._fitted().stack.parts
        return process if isinstance(process, GuardedMembers) else None

    def _check_values(self, grid: Grid) -> None:
        each = [grid] * len(self.estimators_)
        if guarded := self._guarded:
            refuse_out_of_bounds(grid, self._state.roles, guarded.lower, guarded.upper)
            each = cleaned_for_each(guarded, grid, self._state.roles)
        for member, own in zip(self.estimators_, each):
            unwrap(member)._check_values(own)

    def _widen(self, grid: Grid, targets: Array) -> tuple[Roles, Stack]:
        roles = self._roles_in(grid.layout, targets)
        return roles, with_new_series(self._state, self.estimators_, grid, roles)

    def _take_in(self, grid: Grid) -> None:
        each = [grid] * len(self.estimators_)
        if guarded := self._guarded:
            warn_of_last_rows(guarded.screen, grid, self._state.roles)
            each = cleaned_for_each(guarded, grid, self._state.roles)
        for member, own in zip(self.estimators_, each):
            update_member(member, own)
        super()._take_in(grid)
        if guarded and guarded.are_counts and not _are_counts(grid, self._state.roles):
            stack = self._state.stack
            parts = ((stack.parts[0][0], replace(guarded, are_counts=False)),)
            self._state = replace(self._state, stack=replace(stack, parts=parts))

    def _from_members(self, attribute: str) -> Array:
        """Members x series of whether it holds, or the member skipped that series."""
        self._fitted()
        return np.array([holds_for_each_series(m, attribute) for m in self.estimators_], bool)

    @property
    def params_(self) -> pd.Series | pd.DataFrame:
        """The weight of each member, with a row for each series if they differ by series."""
        state = self._fitted()
        names = list(self.named_estimators_)
        if self.weights_.ndim == 1:
            return pd.Series(self.weights_.copy(), names, name="weight")
        series = state.history.training.layout.take(state.roles.targets).column_index()
        return pd.DataFrame(self.weights_.T.copy(), series, names)

    @property
    def converged_(self) -> bool:
        """Whether every member converged."""
        return bool(self._from_members("converged_").all())

    @property
    def is_stationary_(self) -> bool:
        """Whether every member is stationary, but for any that a guard has faded out."""
        holds = self._from_members("is_stationary_")
        if guarded := self._guarded:
            holds |= guarded.combination.is_explosive
        return bool(holds.all())

    def summary(
        self, coverage: float = 0.95, cov_type: str = "auto", lags: int | None = None
    ) -> Summary:
        """Return each member with its weight. The arguments are as in any model, and unused.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability inside the interval.
        cov_type : {"auto", "classical", "white", "newey-west"}, default "auto"
            The kind of standard error, as in `standard_errors`.
        lags : int, optional
            The Newey-West lags; by default chosen from the number of rows.

        Returns
        -------
        Summary
            Text when printed, and HTML in a notebook.
        """
        facts = self._facts(coverage, cov_type, lags)
        weights = self.weights_.reshape(len(self.weights_), -1).mean(axis=1)
        table = pd.DataFrame({"weight": weights}, list(self.named_estimators_)).assign(
            converged=self._from_members("converged_").all(axis=1),
            model=[describe(member) for member in self.estimators_],
        )
        notes = tuple(f"Dropped {name!r}: {reason}" for name, reason in self.dropped_.items())
        if guarded := self._guarded:
            notes += (*findings(guarded.screen, self._state.history.current, self._state.roles),)
            is_tested = guarded.combination.is_tested
            notes += (f"The members were {'' if is_tested else 'not '}tested on the last rows.",)
        if self.weights_.ndim > 1:
            notes += (
                "The weights are means over the series. The ensemble's params_ has each one's.",
            )
        facts["Combined by"] = str(self.combine)
        return Summary(type(self).__name__, facts, table, notes)


def _are_counts(grid: Grid, roles: Roles) -> bool:
    return bool(Kinds.of(roles.modelled(grid.values)).is_count.all())


def _check_counts(grid: Grid, roles: Roles) -> None:
    try:
        refuse_fractions(roles.modelled(grid.values))
    except SeriesError as error:
        raise DataError(explain(error, grid, roles.targets)) from None


def _weight_table(table: Any, members: list[str], series: Layout) -> Array:
    if isinstance(table, pd.DataFrame):
        table = table.reindex(index=members, columns=series.column_index())
    weights = np.array(table, float)
    if weights.shape != (len(members), series.width) or not np.isfinite(weights).all():
        raise ValueError(
            f"A table of weights needs a number for each member ({list_some(members)}) down its "
            f"rows, and for each series ({list_some(series.names)}) across. A DataFrame needs "
            "those as its labels."
        )
    return weights
