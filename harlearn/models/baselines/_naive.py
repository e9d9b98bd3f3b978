"""The naive forecast."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from harlearn._core.arrays import shift
from harlearn._core.information import Information
from harlearn._core.input import Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Columns, Seed
from harlearn._core.validation import check_number
from harlearn.base import Estimation, Fit, SeriesModel
from harlearn.base._fit import CONSTANT, refuse_blank_or_constant, require_rows
from harlearn.base._model import given_layout
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.lags import Lags
from harlearn.distributions import Empirical, ErrorFamily, Normal
from harlearn.models.baselines._same_day import OnTimetable
from harlearn.models.har._process import LinearProcess
from harlearn.models.har._spec import LinearSpec
from harlearn.process import Curvature, Rows


@dataclass(frozen=True)
class NaiveProcess(LinearProcess):
    def parameters(self) -> dict[str, Any]:
        return {"scale": self.errors.typical_scale}

    def nudged(self) -> tuple[()]:
        """No coefficient is estimated."""
        return ()

    def curvature(self, rows: Rows) -> Curvature:
        scale = self.errors.typical_scale
        nowhere = np.zeros(1, bool)
        squares = ((rows.y - self.one_step(rows).mean()) / scale) ** 2
        information = np.array([[2 * np.count_nonzero(~np.isnan(squares)) / scale**2]])
        scores = np.nan_to_num(squares - 1) / scale
        return Curvature(Information.dense(information), scores, nowhere, nowhere)


def _process(lag: int, errors: ErrorFamily) -> NaiveProcess:
    return NaiveProcess(LinearSpec(Lags((lag,), windows=False), False, ()), np.ones(1), errors)


@dataclass(frozen=True)
class _NaiveEstimation(Estimation):
    lag: int

    def fit(self, rows: Rows) -> Fit:
        refuse_blank_or_constant(rows.y, allow_constant=True)
        lag = rows.clock.calendar.rows_in(self.lag) if rows.clock else self.lag
        timetable = rows.clock.timetable if rows.clock else None
        # On opening hours a holiday is a missing value, so the rows already keep their places.
        is_dated = lag == self.lag > 1 and timetable is not None and timetable.cycle(lag) == lag
        changes = rows.y - shift(rows.y, lag)
        if is_dated:
            step = OnTimetable(_process(lag, Normal())).one_step(rows)
            changes = changes if np.ndim(step.scale) == 0 else (rows.y - step.location) / step.scale
        changes = changes[~np.isnan(changes)]
        require_rows(min(int((~np.isnan(rows.y)).sum()), lag) + len(changes), lag, 0)
        if changes.any():
            errors = Empirical.from_sample(np.append(changes, -changes))
            process = _process(lag, replace(errors, n_shapes=errors.n_shapes / 2))  # mirrored
        else:
            process = _process(lag, Normal(1e-9 * (np.nanmax(np.abs(rows.y)) or 1.0)))
        predictor = OnTimetable(process) if is_dated else None
        scores = (predictor or process).one_step(rows).log_density(rows.y)
        notes = () if changes.any() else (CONSTANT,)
        nobs = int((~np.isnan(scores)).sum())
        return Fit(process, float(np.nansum(scores)), nobs, True, notes, predictor)


class Naive(SeriesModel):
    """The last value, or the value one season ago: the forecast that any model should beat.

    Each past change is taken as equally likely to be a rise or a fall. They add up over the steps.

    Parameters
    ----------
    season_length : float or None, default 1
        How many steps back the repeated value is, rounded; None is 1. A day or a week follows
        the calendar, so 5 on working days is the same weekday after a holiday too.
    calendar, on_error, n_jobs, progress, random_state : optional
        As in `HAR`.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    error_distribution_ : ErrorFamily or list
        The distribution of one change; for a batch, a list with None for a skipped series.
    params_, bse_, at_boundary_
        The estimates by name, with their standard errors. See `SeriesModel`.
    loglik_, aic_, bic_, nobs_, resid_
        How well it fits the training series. See `SeriesModel`.
    converged_, is_stationary_, skipped_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    AutoForecaster : Builds an ensemble from the data.

    References
    ----------
    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd edition.

    Examples
    --------
    >>> from harlearn import Naive
    >>> Naive(season_length=2).fit([1, 5, 2, 7, 3, 6]).forecast(3)
    array([3., 6., 3.])
    """

    def __init__(
        self,
        season_length: float | None = 1,
        *,
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
        target: Columns = None,
    ) -> None:
        self.season_length = season_length
        self.calendar = calendar
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.allows_constant = True
        tags.series_tags.is_random_walk = True
        return tags

    def _lag(self) -> int:
        length = 1 if self.season_length is None else self.season_length
        return round(check_number("season_length", length, above=0.5))

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        return _NaiveEstimation(self._lag())

    @classmethod
    def from_params(cls, scale: float = 1.0, **settings: Any) -> Self:
        """Return a random walk whose steps are normal, with standard deviation ``scale``.

        Parameters
        ----------
        scale : float, default 1.0
            The standard deviation of the errors.
        **settings
            Parameters of the constructor.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        model = cls(**settings)
        errors = Normal(check_number("scale", scale, above=0))
        return model._adopt_process(_process(model._lag(), errors), given_layout(1))

    @property
    def error_distribution_(self) -> Any:
        """The distribution of one change; for a batch, a list with None for a skipped series."""
        return self._each(lambda process: process.errors)
