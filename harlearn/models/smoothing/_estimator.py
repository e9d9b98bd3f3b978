"""The ExponentialSmoothing estimator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harlearn._core.input import Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import check_flag, check_number, check_option
from harlearn.base import Estimation, SeriesModel
from harlearn.base._inference import AveragedEstimates
from harlearn.base._model import covariate_names
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.models.smoothing._estimation import SmoothingEstimation
from harlearn.models.smoothing._filtering import Settings
from harlearn.preprocessing._box_cox import check_power

_SETTINGS = ("smoothing_level", "smoothing_trend", "damping_trend", "smoothing_seasonal")


class ExponentialSmoothing(AveragedEstimates, SeriesModel):
    """A level, a trend and a season, each of which moves a little toward every new value.

    It averages the forecasts of many settings, weighted by how well each has predicted the series,
    and so cannot be thrown by a single fit that went wrong. Each series is fitted on its own.

    Parameters
    ----------
    season_length : float or tuple of float, optional
        The steps in a season, whole or not; or several, such as ``(24, 168)``. Each step has an
        effect, which is shrunk if the seasons disagree. The shortest season may drift.
    trend : {"damped", "additive", None}, default "damped"
        ``"damped"`` averages over trends that fade at several rates, and over having none.
        ``"additive"`` never fades.
    exog : column label or list of them, optional
        Covariates, as in `HAR`. Their effects do not enter the level.
    power : float, default 0.25
        It smooths this power of the series, from 0 for a log to 1 for the values as they are.
        Values near or below zero are left as they are. Results are in the units of the data.
    smoothing_level, smoothing_trend, damping_trend, smoothing_seasonal : float, optional
        Between 0 and 1, as in statsmodels' Holt-Winters. Any that is left out is averaged over.
    volatility : {"adaptive", None}, default "adaptive"
        Whether the scale follows the recent errors, or is constant.
    parameter_uncertainty : bool, default True
        Whether intervals allow for the error in the estimated season, trend and scale.
    calendar, on_error, n_jobs, progress, random_state : optional
        As in `HAR`.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    exog_coef_ : array
        The coefficient of each covariate, on the scale of ``power``.
    initial_level_, initial_trend_ : float or array
        The states just before the first value, on that scale.
    initial_seasonal_ : array
        The usual effect of each step of the shortest season, from the first training row.
    params_, bse_, at_boundary_
        The weighted mean of each setting, with its spread. See `SeriesModel`.
    loglik_, aic_, bic_, nobs_, resid_
        How well it fits the training series. See `SeriesModel`.
    converged_, is_stationary_, skipped_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    DirectHAR : Learns the shape of trends and waves from many series.
    Naive : The last value, or the value one season ago.

    Notes
    -----
    With all four smoothing settings given, and with ``power=1``, ``volatility=None`` and
    ``parameter_uncertainty=False``, this is statsmodels' additive Holt-Winters model. Each error
    moves the level by ``smoothing_level``, the trend by that times ``smoothing_trend``, and the
    season by ``smoothing_seasonal``.

    The settings are weighed, and the season is shaped, on the last 200 rows, or 20 seasons if that
    is more. A season needs three values more than its length, and is shrunk the less its repeats
    agree. Only the shortest season may drift. A missing value leaves the state as it was predicted.

    The root is a Box-Cox transform with linear tails, below a tenth of a series' typical size and
    above twice its largest value. A series that is often negative is not transformed. One that was
    never negative gets no negative forecast, unless ``power=1``.

    References
    ----------
    Hyndman, R. J., Koehler, A. B., Ord, J. K. and Snyder, R. D. (2008). Forecasting with
    Exponential Smoothing: The State Space Approach.

    Examples
    --------
    >>> from harlearn import ExponentialSmoothing
    >>> sales = [100 + 2 * t + (20, 0, -20, 0)[t % 4] for t in range(24)]
    >>> ExponentialSmoothing(4, power=1).fit(sales).forecast(4).round()
    array([168., 150., 132., 154.])
    """

    def __init__(
        self,
        season_length: float | Sequence[float] | None = None,
        trend: str | None = "damped",
        exog: Columns = None,
        *,
        power: float = 0.25,
        smoothing_level: float | None = None,
        smoothing_trend: float | None = None,
        damping_trend: float | None = None,
        smoothing_seasonal: float | None = None,
        volatility: str | None = "adaptive",
        parameter_uncertainty: bool = True,
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
        target: Columns = None,
    ) -> None:
        self.season_length = season_length
        self.trend = trend
        self.exog = exog
        self.power = power
        self.smoothing_level = smoothing_level
        self.smoothing_trend = smoothing_trend
        self.damping_trend = damping_trend
        self.smoothing_seasonal = smoothing_seasonal
        self.volatility = volatility
        self.parameter_uncertainty = parameter_uncertainty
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

    def _settings(self, has_season: bool) -> Settings:
        trend = self.trend and check_option("trend", self.trend, ("damped", "additive"))
        needs = {
            "smoothing_trend": (bool(trend), "a trend"),
            "damping_trend": (trend == "damped", "trend='damped'"),
            "smoothing_seasonal": (has_season, "a season_length"),
        }
        given = [getattr(self, name) for name in _SETTINGS]
        for name, value in zip(_SETTINGS, given):
            is_possible, needed = needs.get(name, (True, ""))
            if value is not None and not 0 <= check_number(name, value) <= 1:
                raise ValueError(f"{name} must be None, or from 0 to 1; got {value!r}.")
            if value is not None and not is_possible:
                raise ValueError(f"{name} needs {needed}. Give that too, or leave {name} out.")
        return Settings.grid(trend, has_season, *given)

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        seasons = SeasonChoice.checked(self.season_length, "auto")
        if self.volatility is not None:
            check_option("volatility", self.volatility, ("adaptive",))
        return SmoothingEstimation(
            self._settings(bool(seasons.lengths)),
            seasons,
            covariate_names(layout, roles, [*_SETTINGS, "scale"]),
            check_power(self.power),
            self.volatility is not None,
            check_flag("parameter_uncertainty", self.parameter_uncertainty),
        )

    @property
    def exog_coef_(self) -> Array:
        """The coefficient of each covariate, on the scale of ``power``."""
        return self._attribute(lambda process: process.reported(process.exog_coef))

    @property
    def initial_level_(self) -> Any:
        """The level just before the first value, on the scale of ``power``."""
        return self._attribute(lambda process: process.reported(process.level))

    @property
    def initial_trend_(self) -> Any:
        """The trend just before the first value, on the scale of ``power``."""
        return self._attribute(lambda process: process.reported(process.trend))

    @property
    def initial_seasonal_(self) -> Array:
        """The usual effect of each step of the shortest season, from the first training row."""
        return self._attribute(
            lambda p: p.reported(p.profiles[0].T if p.profiles else np.zeros((len(p.level), 0)))
        )
