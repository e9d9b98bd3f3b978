"""The DirectHAR estimator."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from harlearn._core.input import Grid, Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import check_integer, check_lags, check_option, draw_seed
from harlearn.base import Estimation, SeriesModel
from harlearn.base._inference import AveragedEstimates
from harlearn.base._model import covariate_names
from harlearn.base._state import to_rows
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.models.baselines._regressor import seeded_regressor
from harlearn.models.direct._estimation import PooledEstimation
from harlearn.models.direct._new_series import with_new_series
from harlearn.preprocessing._box_cox import check_power
from harlearn.process._stack import Stack


class DirectHAR(AveragedEstimates, SeriesModel):
    """One regression for all the series, fitted directly for each step ahead.

    Its inputs are windows of a series' past, and the same stretch of earlier months and years, in
    units of that series' usual change. So series of any size teach each other how trends, seasons,
    waves and promotions play out. No forecast is fed back in, so none can explode. Its intervals
    come from errors on rows that were left out.

    Parameters
    ----------
    lags : "auto" or sequence of int, default "auto"
        The window lengths. ``"auto"`` takes 1, 2, 3 and 6 steps, and 1 to 8 seasons.
    regressor : scikit-learn regressor, optional
        It learns the covariates' effects, and whatever else a linear fit of least absolute errors
        leaves. It is fitted four times, to a DataFrame of ``regressor_features_``. By default a
        second linear fit does that, with coefficients that vary with each series' noise and size.
    horizon : int, default 4
        The steps that matter most. Later steps get fewer cases, and can be forecast too.
    season_length : float or tuple of float, optional
        The steps in a season, whole or not; or several. For hours, a day also gets a week.
        A month, a year or another period that the rows clearly repeat is used without being named.
    exog : column label or list of them, optional
        Covariates, as in `HAR`. Their effects may bend. Where each series has its own, those of
        the series that share a key are inputs too, such as the other prices in a store. So is a
        number that is fixed within each series, such as a shop's size.
    power : float, default 1/3
        It models this power of the series, from 0 for a log to 1 for the values as they are.
        Values near or below zero are left as they are. Results are in the units of the data.
    max_rows : int, default 12000
        Roughly the most training cases for a step. Recent ones are likelier to be kept.
    calendar : optional
        As in `HAR`.
    on_error : {"raise", "skip"}, default "raise"
        What to do with a series that has no values.
    random_state : int or generator, optional
        Seeds the choice of origins, the regressor and simulated paths. Without it, fits repeat.
    progress : bool or "auto", default "auto"
        As in `HAR`.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    steps_ : array
        The first step of each band of steps that has a linear fit of its own.
    regressors_ : dict
        For each of those steps, the four fits of ``regressor``, whose predictions are averaged.
        All steps share them. Without a ``regressor``, the band's linear fit.
    regressor_features_ : list of str
        The names of their inputs, in order.
    tree_share_ : float
        0, but for a model with boosted trees that was saved in format 3.
    params_, bse_, at_boundary_
        The typical error at each of ``steps_``, in units of a series' usual change.
    loglik_, nobs_, resid_
        How well it fits the training series. See `SeriesModel`.
    converged_, is_stationary_, skipped_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    ExponentialSmoothing : Each series on its own, however short.
    PanelHAR : A recursion whose coefficients can be read.
    RegressorHAR : Any regressor, one step at a time, for each series.

    Notes
    -----
    The target is a later value less a weighted mean of plain forecasts, such as the last value and
    that of a season ago, in units of the series' usual change. The fit is a ridge regression by
    least absolute errors, in which series that move together count as few examples. A second fit
    lets the coefficients vary with how noisy, large and long a series has been. A ``regressor``
    replaces that fit, and is fitted four times.

    It needs four rows, and with few it falls back on the plain forecasts. Later steps share
    regressions, up to 52 steps or four horizons, but no further than half the rows. Past that, the
    interval widens as a random walk's does. Beyond its training range, a covariate's effect goes on
    in a straight line.

    A series that is constant, or has at most three values, is forecast but not learnt from.
    ``loglik_`` is on rows that were fitted.

    References
    ----------
    Montero-Manso, P. and Hyndman, R. J. (2021). Principles and algorithms for forecasting groups
    of time series: locality and globality. International Journal of Forecasting, 37.

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn import DirectHAR
    >>> noise = np.random.default_rng(0).normal(0, 0.005, (20, 40))
    >>> growing = 100 * np.exp(np.cumsum(0.1 + noise, axis=0))
    >>> (DirectHAR(power=0).fit(growing).forecast(3) / growing[-1]).mean(axis=1).round(1)
    array([1.1, 1.2, 1.4])
    """

    _is_joint = True
    _uncounted = "A regressor's parameters"

    def __init__(
        self,
        lags: Sequence[int] | str = "auto",
        regressor: BaseEstimator | None = None,
        horizon: int = 4,
        season_length: float | Sequence[float] | None = None,
        exog: Columns = None,
        *,
        power: float = 1 / 3,
        max_rows: int = 12_000,
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        random_state: Seed = None,
        progress: bool | str = "auto",
        target: Columns = None,
    ) -> None:
        self.lags = lags
        self.regressor = regressor
        self.horizon = horizon
        self.season_length = season_length
        self.exog = exog
        self.power = power
        self.max_rows = max_rows
        self.calendar = calendar
        self.on_error = on_error
        self.random_state = random_state
        self.progress = progress
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.fits_constant_among_others = True
        tags.series_tags.is_random_walk = True
        tags.series_tags.has_criteria = False
        return tags

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        is_auto = isinstance(self.lags, str) and check_option("As text, lags", self.lags, ("auto",))
        seed = 0 if self.random_state is None else draw_seed(self.random_state)
        return PooledEstimation(
            None if is_auto else check_lags("lags", self.lags),
            None if self.regressor is None else seeded_regressor(self.regressor, seed),
            check_integer("horizon", self.horizon),
            SeasonChoice.checked(self.season_length, "auto"),
            covariate_names(layout, roles, ["guess", "key"]),
            _keys(layout.take(roles.targets)),
            check_power(self.power),
            check_integer("max_rows", self.max_rows, 100),
            seed,
        )

    def _widen(self, grid: Grid, targets: Array) -> tuple[Roles, Stack]:
        roles = self._roles_in(grid.layout, targets)
        rows = to_rows(grid, roles)
        ((old, fit),) = self._blocks()
        process: Any = fit.process
        columns = np.append(old, self._new_with_values(rows))
        levels = grid.layout.take(targets[columns]).levels()
        keys = {
            str(name): _with_new_keys(process.spec.keys[str(name)], own)
            for name, own in levels.items()
            if str(name) in process.spec.keys
        }
        stack = replace(self._state.stack, width=len(targets))
        if len(columns) == len(old):
            return roles, stack
        training = self._training_rows().columns(old)
        wide = with_new_series(process, self.power, training, rows.columns(columns), keys)
        return roles, replace(stack, parts=((columns, wide),))

    @property
    def steps_(self) -> Array:
        """The first step of each band of steps."""
        return self._attribute(lambda process: [band.first for band in process.bands])

    @property
    def regressors_(self) -> dict[int, tuple[Any, ...]]:
        """For each band's first step, the fitted regressors."""
        return self._each(lambda process: process.regressors)

    @property
    def regressor_features_(self) -> list[str]:
        """The names of the regressors' inputs, in order."""
        return self._each(lambda process: list(process.names))

    @property
    def tree_share_(self) -> float:
        """The share of its trees' correction that a model saved in format 3 uses."""
        return self._each(lambda process: process.tree_share)


def _keys(series: Layout) -> dict[str, Array]:
    """The levels of the columns that put the series in groups."""
    codes = {
        str(name): pd.factorize(np.array([str(key) for key in keys]), sort=True)[0]
        for name, keys in series.levels().items()
    }
    return {name: own for name, own in codes.items() if 0 < own.max() < len(own) - 1}


def _with_new_keys(codes: Array, keys: list[Hashable]) -> Array:
    """The first `keys` have these codes. One that is new gets a code of its own."""
    known = dict(zip(keys, codes.tolist()))
    unused = itertools.count(codes.max() + 1)
    return np.array([known[k] if k in known else known.setdefault(k, next(unused)) for k in keys])
