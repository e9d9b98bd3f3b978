"""The RealizedHAR estimator."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from harlearn._core.input import Grid, Layout, Named, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.input.columns import refuse_missing_covariates
from harlearn._core.input.windows import TrainingWindows
from harlearn._core.typing import Array, Columns, Data, Seed
from harlearn._core.validation import check_flag, check_integer, check_lags, check_option
from harlearn.base._model import WeightedModel
from harlearn.base._results import Estimates
from harlearn.base._state import to_rows
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.lags import Lags
from harlearn.base._windows import forecast_windows
from harlearn.models.realized._estimation import RealizedEstimation, refuse_impossible
from harlearn.models.realized._process import RealizedProcess
from harlearn.models.realized._terms import RealizedSpec
from harlearn.process import ModelProcess, Rows
from harlearn.process._forecast import ForecastDistribution

_MEASURES = ("quarticity", "bipower", "semivariance", "returns")
_VARIANCE_NAME = re.compile(r"(?i)rv\d*|(reali[sz]ed[_ ]?)?var(iance)?")


class RealizedHAR(WeightedModel):
    """HAR for realized variance, with quarticity, jumps, semivariance and leverage.

    ``X`` has each day's variance and that same day's other measures. The model lags them itself, so
    nothing can look ahead, and a forecast needs no future values. Every result is in units of the
    variance, and is positive.

    Parameters
    ----------
    lags : sequence of int, default (1, 5, 22)
        The window lengths.
    quarticity : column label, optional
        Realized quarticity. It gives HARQ, which trusts yesterday less if it was poorly measured.
    bipower : column label, optional
        Bipower variation. Without ``jumps``, the windows are of it in place of the variance.
    jumps : {False, True, "split"}, default False
        True adds yesterday's jump, ``max(variance - bipower, 0)``, to windows of the variance.
        ``"split"`` has windows of the jumps and of the continuous rest. Both need ``bipower``.
    returns : column label, optional
        Each day's return. It adds leverage: each window's mean return, where that is negative.
    weights : {None, "variance", "quarticity", "fitted"}, default None
        Weighted least squares, by one over yesterday's variance, its root quarticity, or the
        forecast of an unweighted fit.
    aggregate : int, default 1
        Each row's target is the mean of this many days, from that row on. ``forecast(1)`` is then
        the mean of the next days, and scores are against those means.
    semivariance : column label, optional
        The part of the variance that came from negative returns. Yesterday's gets an extra term.
    log : bool, default False
        Fit the logs. Forecasts are still means of the variance.
    insanity_filter : bool, default False
        If True, a forecast outside the range of the training targets becomes their mean, as in the
        literature. Otherwise only one below that range is replaced, by plain HAR's.
    harq : bool, default True
        If False, ``quarticity`` serves only for the weights.
    variance : column label or list of them, optional
        The series to model. Other columns that are not named are ignored. By default it is the one
        called ``rv`` or ``variance``; or else the first, if any measure is named; or else each.
    calendar, on_error, n_jobs, progress, random_state : optional
        As in `HAR`.
    target : column label or list of them, optional
        As in `HAR`. It takes the place of ``variance``.

    Attributes
    ----------
    coef_ : array
        The coefficient of each window, shortest first. ``params_`` has the other terms' too.
    intercept_ : float or array
        The intercept.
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
    HAR : Any error family and a changing scale, for a series alone.

    Notes
    -----
    With ``log=True`` the windows are means of logs, and jumps and semivariance enter as shares of
    the day's variance. The quarticity term is then the root quarticity over the variance, times
    yesterday's distance from the longest window. With no column called ``rv`` or ``variance``, the
    series is the first column if any measure is named, and otherwise each column.

    A forecast below the lowest training value is replaced by plain HAR's, which is held above zero.
    ``scale`` is the standard deviation of the log, one step ahead. A named measure must be there
    whenever the variance is, once it has started.

    With ``aggregate``, targets overlap, so standard errors are Newey-West's, with at least twice as
    many lags. ``aic_`` and ``bic_`` do not allow for that. With ``aggregate=22`` and 1,000 rows,
    the 90% interval covers about 85% on the S&P 500. It cannot follow a log or a difference in a
    pipeline, and an ensemble's members must all have the same one. A backtest reports it as that
    horizon.

    References
    ----------
    Bollerslev, T., Patton, A. J. and Quaedvlieg, R. (2016). Exploiting the errors: a simple
    approach for improved volatility forecasting. Journal of Econometrics, 192, 1-18.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from harlearn import AR, RealizedHAR
    >>> rv = np.exp(AR.from_params([0.9]).simulate(500, 1, random_state=0)[0] / 4)
    >>> days = pd.DataFrame({"rv": rv, "rq": rv**2 * np.resize([1, 2, 3], 500)})
    >>> model = RealizedHAR(quarticity="rq").fit(days)
    >>> model.params_.index.tolist()
    ['intercept', 'lag_1', 'lag_5', 'lag_22', 'quarticity', 'scale']
    >>> model.forecast(5).shape
    (5, 1)
    """

    _is_maximum_likelihood = False

    def __init__(
        self,
        lags: Sequence[int] | int = (1, 5, 22),
        quarticity: Hashable = None,
        bipower: Hashable = None,
        jumps: bool | str = False,
        returns: Hashable = None,
        weights: str | None = None,
        aggregate: int = 1,
        *,
        semivariance: Hashable = None,
        log: bool = False,
        insanity_filter: bool = False,
        harq: bool = True,
        variance: Columns = None,
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
        target: Columns = None,
    ) -> None:
        self.lags = lags
        self.quarticity = quarticity
        self.bipower = bipower
        self.jumps = jumps
        self.returns = returns
        self.weights = weights
        self.aggregate = aggregate
        self.semivariance = semivariance
        self.log = log
        self.insanity_filter = insanity_filter
        self.harq = harq
        self.variance = variance
        self.calendar = calendar
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.series_tags.takes_covariates = True
        tags.series_tags.fits_many_at_once = True
        tags.series_tags.aggregate = self.aggregate
        return tags

    def _measures(self, layout: Layout) -> dict[str, Named]:
        found = {name: layout.find_each(name, getattr(self, name)) for name in _MEASURES}
        labels = [each.label for own in found.values() for each in own]
        if max(map(len, found.values())) > 1 or len(set(labels)) < len(labels):
            raise ValueError(f"Each measure must name one column of its own; got {labels}.")
        return {name: own[0] for name, own in found.items() if own}

    def _covariates(self, layout: Layout) -> list[Named]:
        """The measures, and then the ignored columns, which other candidates may use."""
        measures = list(self._measures(layout).values())
        if self.target is not None:
            if self.variance is not None:
                raise ValueError("target and variance both name the series. Give only one.")
            return [replace(each, is_past=True) for each in measures]
        taken = [each.label for each in measures]
        others = [each for each in layout.variables() if each.label not in taken]
        series = layout.find_each("variance", self.variance) or (
            [each for each in others if _VARIANCE_NAME.fullmatch(str(each.label))][:1]
            or others[: 1 if measures else None]
        )
        labels = {each.label for each in series}
        if not labels <= {each.label for each in others}:
            raise ValueError(
                "variance must name whole columns or variables that are not also a measure; got "
                f"{self.variance!r}."
            )
        ignored = [replace(each, is_unused=True) for each in others if each.label not in labels]
        return [replace(each, is_past=True) for each in measures + ignored]

    def _refuse_missing_measures(self, grid: Grid, roles: Roles) -> None:
        is_blank = np.isnan(grid.values[:, roles.covariates])
        if is_blank.any() and (measures := list(self._measures(grid.layout).values())):
            refuse_missing_covariates(grid, Roles.assign(grid.layout, measures, roles.targets))

    def _fit_grid(self, grid: Grid, roles: Roles, weights: Array | None = None) -> Self:
        self._refuse_missing_measures(grid, roles)
        return super()._fit_grid(grid, roles, weights)

    def _check_values(self, grid: Grid) -> None:
        self._refuse_missing_measures(grid, self._state.roles)
        super()._check_values(grid)

    def _check_rows(self, rows: Rows, process: ModelProcess) -> None:
        assert isinstance(process, RealizedProcess)
        refuse_impossible(process.spec, rows)

    def _estimation(self, layout: Layout, roles: Roles) -> RealizedEstimation:
        measures = self._measures(layout)
        if text := [name for name, own in measures.items() if layout.is_fixed()[own.columns].any()]:
            raise ValueError(f"The column that {text[0]} names must hold numbers. Convert it.")
        is_text = isinstance(self.jumps, str)
        jumps = (
            check_option("jumps", self.jumps, ("split",))
            if is_text
            else check_flag("jumps", self.jumps)
        )
        if self.weights is not None:
            check_option("weights", self.weights, ("variance", "quarticity", "fitted"))
        needs = {
            "bipower": (bool(jumps), "jumps"),
            "quarticity": (self.weights == "quarticity", "weights"),
        }
        for name, (is_needed, parameter) in needs.items():
            if is_needed and name not in measures:
                raise ValueError(
                    f"{parameter}={getattr(self, parameter)!r} needs each day's {name}. Name its "
                    f"column, as in {name}={'bpv' if name == 'bipower' else 'rq'!r}."
                )
        spec = RealizedSpec(
            Lags(check_lags("lags", self.lags), windows=True),
            {name: place for place, name in enumerate(measures)},
            check_flag("harq", self.harq) and "quarticity" in measures,
            jumps,
            check_flag("log", self.log),
            check_integer("aggregate", self.aggregate),
            self.weights,
            check_flag("insanity_filter", self.insanity_filter),
        )
        return RealizedEstimation(spec)

    def forecast_windows(
        self, X: Data, ends: range, window: int | None = None, horizon: int = 1
    ) -> ForecastDistribution:
        """Fit these settings to many windows of one series at once, and forecast from each.

        `~harlearn.model_selection.backtest` does the same. The model itself is not changed.

        Parameters
        ----------
        X : array, Series or DataFrame
            One series, and its measures.
        ends : range
            For each window, the number of rows of ``X`` up to its end.
        window : int, optional
            The rows in each window; by default all up to its end.
        horizon : int, default 1
            The number of steps.

        Returns
        -------
        ForecastDistribution
            Of arrays, with a series for each window.
        """
        self._check_shared_parameters()
        grid = self._read(X)[0]
        n_rows = len(grid.values)
        if not (isinstance(ends, range) and ends and 0 < ends[0] <= ends[-1] <= n_rows):
            raise ValueError(f"ends must be a rising range, up to {n_rows}; got {ends!r}.")
        # The windows' columns are told apart by name, so those named by position get one.
        names = [str(name) for name in grid.layout.names]
        given = {name: getattr(self, name) for name in (*_MEASURES, "variance", "target")}
        found = {name: grid.layout.find(name, columns) for name, columns in given.items()}
        named = clone(self).set_params(
            **{k: [names[c] for c in v] or None for k, v in found.items()}
        )
        grid = replace(
            grid,
            layout=Layout("array", len(names), labels=tuple(names), ignored=grid.layout.ignored),
        )
        return forecast_windows(
            named, grid, ends, check_integer("window", window or n_rows), horizon
        )

    def _fit_windows(self, windows: TrainingWindows) -> Self:
        """The windows overlap, so their terms are worked out once, if every fit is ordinary."""
        self._refuse_missing_measures(windows.grid, windows.roles)
        estimation = self._estimation(windows.grid.layout, windows.roles)
        rows = to_rows(windows.grid, windows.roles)
        blocks = estimation.fit_windows(rows, windows.ends, windows.length)
        if not blocks or len(blocks[0][0]) < len(windows.ends):
            return super()._fit_windows(windows)
        grid = windows.last_rows(estimation.spec.lags.longest)
        roles = Roles.assign(grid.layout, self._covariates(grid.layout))
        return self._adopt(grid, roles, Estimates(tuple(blocks), per_series=True))

    def _interval_note(self, coverage: float, kind: str) -> str:
        overlaps = self._blocks()[0][1].process.traits.aggregate > 1
        return super()._interval_note(coverage, "newey-west" if overlaps else kind)

    @property
    def coef_(self) -> Array:
        """The coefficient of each window, shortest first."""
        return self._attribute(lambda p: p.reported(p.own.full[:, 1 : 1 + len(p.spec.lags.lags)]))

    @property
    def intercept_(self) -> Any:
        """The intercept."""
        return self._attribute(lambda process: process.reported(process.own.full[:, 0]))
