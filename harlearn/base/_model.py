"""The base class of models: `fit`, and the plumbing between user data and an `Estimation`."""

from abc import ABCMeta, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from harlearn._core.input import Grid, Layout, Roles
from harlearn._core.input.calendar import OpeningHours
from harlearn._core.input.calendar_choice import check_calendar
from harlearn._core.input.history import History
from harlearn._core.input.layout import Unnamed
from harlearn._core.progress import check_progress, shows_progress
from harlearn._core.typing import Array, Data
from harlearn._core.validation import (
    check_n_jobs,
    check_option,
    check_random_state,
    is_integer,
    is_sequence,
    list_some,
)
from harlearn.base._batch import Estimation, fit_columns
from harlearn.base._fit import NO_VALUES, Block, DataError, Fit, Note, SeriesError
from harlearn.base._inference import Inference
from harlearn.base._results import Estimates
from harlearn.base._state import State, to_rows
from harlearn.base._tags import HarlearnTags
from harlearn.exceptions import DataWarning, Remark, SkippedSeriesWarning, warn
from harlearn.process import ModelProcess, Rows
from harlearn.process._stack import Stack


class SeriesModel(Inference, BaseEstimator, metaclass=ABCMeta):
    """The base class of every model, with the methods and attributes that they all have.

    Pipelines, ensembles and `AutoForecaster` have the same methods to predict and forecast.

    Attributes
    ----------
    params_, bse_ : Series
        The estimates by name, and their default standard errors. For several series fitted
        apart these are frames, and the attributes below have a value for each series.
    at_boundary_ : Series of bool
        Which estimates are on the edge of their range.
    loglik_, aic_, bic_ : float
        The log-likelihood, and Akaike's and the Bayesian criterion.
    nobs_ : int
        The number of observations in the likelihood.
    resid_ : array, Series or DataFrame
        The training series minus its one-step means.
    converged_, is_stationary_ : bool
        Whether estimation converged, and whether forecasts settle rather than grow without bound.
    skipped_ : dict
        The series left out under ``on_error="skip"``, each with the reason.
    history_ : array, Series or DataFrame
        The data seen at `fit` and `update`.
    calendar_ : object or None
        What the row labels were found to mean. It can be given to any model as ``calendar``.
    series_columns_, exog_columns_ : array
        The positions of the modelled columns, and of the covariates that a forecast needs.

    Examples
    --------
    >>> from harlearn import HAR
    >>> from harlearn.base import SeriesModel
    >>> isinstance(HAR(), SeriesModel)
    True
    """

    #: Whether all columns are modelled together, rather than each on its own.
    _is_joint = False

    @abstractmethod
    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        """Check the parameters, and return what fits the model."""

    def _check_rows(self, rows: Rows, process: ModelProcess) -> None:
        """Raise a `SeriesError` for values that the fitted process cannot take."""

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.learns_across_series = self._is_joint
        return tags

    def _assign_roles(self, layout: Layout) -> Roles:
        return Roles.assign(layout, self._covariates(layout))

    def _check_shared_parameters(self) -> None:
        check_n_jobs(self._setting("n_jobs"))
        check_option("on_error", getattr(self, "on_error", "raise"), ("raise", "skip"))
        check_progress(getattr(self, "progress", False))
        check_random_state(self._setting("random_state"))
        check_calendar(self._setting("calendar"))

    def _fit_grid(self, grid: Grid, roles: Roles, weights: Array | None = None) -> Self:
        self._check_shared_parameters()
        estimation = self._estimation(grid.layout, roles)
        rows = to_rows(grid, roles, weights)
        per_series = len(roles.targets) > 1 and not self._is_joint
        fit = self._fit_each if per_series else self._fit_together
        blocks, skipped = fit(estimation, rows, grid, roles)
        if isinstance(grid.calendar, OpeningHours):
            _warn_of_closed_hours(self, grid.calendar)
        return self._adopt(
            grid, roles, Estimates(tuple(blocks), per_series, skipped, weights=weights)
        )

    def _fit_together(
        self, estimation: Estimation, rows: Rows, grid: Grid, roles: Roles
    ) -> tuple[list[Block], dict[Any, str]]:
        """A joint model that has `on_error` can leave out series with no values."""
        columns = np.arange(rows.y.shape[1])
        skipped = {}
        if len(columns) > 1 and self._setting("on_error"):
            is_blank = np.isnan(rows.y).all(axis=0)
            failures = dict.fromkeys(columns[is_blank].tolist(), SeriesError(NO_VALUES))
            if skipped := self._report(failures, not is_blank.all(), grid, roles):
                columns = columns[~is_blank]
                estimation = estimation.for_columns(columns)
                rows = rows.columns(columns)
        try:
            return [(columns, estimation.fit(rows))], skipped
        except SeriesError as error:
            raise DataError(explain(error, grid, roles.targets[columns])) from None

    def _fit_each(
        self, estimation: Estimation, rows: Rows, grid: Grid, roles: Roles
    ) -> tuple[list[Block], dict[Any, str]]:
        try:
            blocks, failures = fit_columns(
                estimation,
                rows,
                n_jobs=self._setting("n_jobs"),
                stop_at_error=self._setting("on_error") != "skip",
            )
        except SeriesError as error:  # of all the columns together
            raise DataError(explain(error, grid, roles.targets)) from None
        return blocks, self._report(failures, bool(blocks), grid, roles)

    def _report(
        self, failures: dict[int, SeriesError], has_fits: bool, grid: Grid, roles: Roles
    ) -> dict[Any, str]:
        """Raise the first failure, or warn of them all and return the reason for each."""
        skip = self._setting("on_error") == "skip"
        names = grid.layout.names
        skipped = {
            names[roles.targets[column]]: explain(error, grid, roles.targets[[column]])
            for column, error in sorted(failures.items())
        }
        if skipped:
            first = next(iter(skipped.values()))
            if not has_fits and skip:
                raise DataError(f"No series could be fitted. {first}")
            if not skip:
                raise DataError(f"{first} To fit the other series, set on_error='skip'.")
            warn(
                f"Skipped {len(skipped)} series, whose results are NaN: "
                f"{list_some(list(map(repr, skipped)))}. {first} See skipped_ for every reason.",
                SkippedSeriesWarning,
            )
        return skipped

    def _adopt(
        self, grid: Grid, roles: Roles, estimates: Estimates, resting: Array | None = None
    ) -> Self:
        """Give the fits' warnings, and then become fitted."""
        if any(fit.notes or fit.column_notes for _, fit in estimates.blocks):
            batch = grid.layout.take(roles.targets).names if estimates.per_series else ()
            _issue_notes(estimates.blocks, batch)
        parts = tuple((columns, fit.predictor or fit.process) for columns, fit in estimates.blocks)
        history = History(grid, grid, self._setting("calendar"))
        self._state = State(history, roles, Stack(parts, len(roles.targets)), resting, True)
        self._estimates = estimates
        record_features(self, grid.layout)
        return self

    def _adopt_process(self, process: ModelProcess, layout: Layout) -> Self:
        """Become a fitted model with these parameters and no data, for `from_params`."""
        self._check_shared_parameters()
        roles = self._assign_roles(layout)
        resting = np.ones((max(process.memory, 1), layout.width))
        resting[:, roles.targets] = process.resting_level()
        estimates = Estimates(((np.arange(len(roles.targets)), Fit(process)),))
        return self._adopt(Grid(resting[:0], layout), roles, estimates, resting)

    def _new_with_values(self, rows: Rows) -> Array:
        """The positions of the series that came after the fit, but for any that are blank."""
        first = self._state.stack.width
        return first + np.flatnonzero(~np.isnan(rows.y[:, first:]).all(axis=0))

    def _check_values(self, grid: Grid) -> None:
        if type(self)._check_rows is SeriesModel._check_rows:
            return
        roles = self._state.roles
        stack = self._state.stack
        covered = stack.covered()
        try:
            self._check_rows(to_rows(grid, roles).columns(covered), self._blocks()[0][1].process)
        except SeriesError as error:
            raise DataError(explain(error, grid, roles.targets[covered])) from None


class WeightedModel(SeriesModel):
    """Its estimation finds the weights in `Rows.weights`."""

    @shows_progress("Fitting")
    def fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : array, Series or DataFrame
            Rows are time. Columns are series, or covariates named by ``exog``.
        y : optional
            The modelled series again, for scorers that need one. Anything else gets a warning.
        sample_weight : array or Series, optional
            How much each row's error counts. Only their proportions matter. A row with weight 0
            still serves as a lag of later rows.

        Returns
        -------
        self
            Fitted.
        """
        return self._fit_grid(*self._read(X, y, sample_weight))


def record_features(estimator: BaseEstimator, layout: Layout) -> None:
    """Set the two attributes that scikit-learn expects of any fitted estimator."""
    estimator.n_features_in_ = layout.width
    estimator.__dict__.pop("feature_names_in_", None)
    if layout.labels and all(isinstance(label, str) for label in layout.labels):
        estimator.feature_names_in_ = np.array(layout.labels, dtype=object)


def covariate_names(layout: Layout, roles: Roles, taken: Sequence[str]) -> tuple[str, ...]:
    """Name each covariate's coefficient after its column, unless that would clash."""
    if roles.design is not None:
        names: Sequence[str] = roles.design.names
    elif layout.labels:
        names = [str(layout.labels[column]) for column in roles.covariates]
    else:
        return tuple(f"exog_{position}" for position in range(len(roles.covariates)))
    return tuple(f"exog_{name}" if name in taken else name for name in names)


def given_layout(series: Any, *covariates: Any) -> Layout:
    """The columns that a model made by `from_params` expects.

    `series` is a count or a list of labels. Covariates named by position keep their places;
    those named by label follow the series.
    """
    names = [
        name
        for group in covariates
        if group is not None
        for name in (group if is_sequence(group) else [group])
    ]
    names = list(dict.fromkeys(names))
    count = series if is_integer(series) else len(series)
    width = count + len(names)
    if (is_integer(series) or names) and all(map(is_integer, names)):
        return Layout("array", width, is_1d=width == 1)
    own = [Unnamed(i) for i in range(count)] if is_integer(series) else series
    return Layout("array", width, labels=(*own, *names))


def explain(error: SeriesError, grid: Grid, columns: Array) -> str:
    """Name the series and row of an error. `columns` are those that its position counts in."""
    if error.column is None and len(columns) > 1:
        subject = "the series"
    else:
        subject = grid.layout.describe(columns[error.column or 0])
    where = "" if error.row is None else f", at {grid.name_row(error.row)},"
    return f"{subject[0].upper()}{subject[1:]}{where} {error.problem}"


def _issue_notes(blocks: Sequence[Block], names: Sequence[Hashable]) -> None:
    """Give each warning once, with the series that it concerns."""
    concerned: dict[Note, list[int]] = defaultdict(list)
    for columns, fit in blocks:
        for note in fit.notes:
            concerned[note] += columns.tolist()
        for note, some in fit.column_notes:
            if len(some):
                concerned[note] += some.tolist()
    for (category, text), positions in concerned.items():
        Remark(category, text, tuple(names[p] for p in sorted(positions) if names)).issue()


def _warn_of_closed_hours(model: SeriesModel, calendar: OpeningHours) -> None:
    """A lag of 24 is meant as a day, which it is not where the nights have no rows."""
    for name in ("lags", "obs_lags", "windows"):
        lags = getattr(model, name, None)
        for lag in lags if is_sequence(lags) else ():
            if (n_rows := calendar.rows_in(int(lag))) != lag:
                warn(
                    f"The data has opening hours, and {name} counts the open rows: {lag} steps of "
                    f"the clock are {n_rows} of them. Write {n_rows} in place of {lag}, or give "
                    "calendar the data's frequency, such as 'h', to count the closed hours too.",
                    DataWarning,
                )
                return
