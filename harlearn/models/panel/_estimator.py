"""The PanelHAR estimator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harlearn._core.input import Grid, Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Data, Seed
from harlearn._core.validation import check_lags, check_number
from harlearn.base import Estimation
from harlearn.base._fit import Fit
from harlearn.base._robust import robust_if
from harlearn.base._state import to_rows
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.lags import Lags
from harlearn.distributions import ErrorFamily, Normal
from harlearn.models.har._estimation import ErrorFitting, LinearEstimation
from harlearn.models.har._har import LinearModel, check_volatility
from harlearn.models.panel._design import coefficient_covariances
from harlearn.models.panel._estimation import PanelEstimation
from harlearn.models.panel._process import PanelProcess
from harlearn.process._inference import bartlett_lags, standard_errors
from harlearn.process._stack import Stack


class PanelHAR(LinearModel):
    """`HAR` for many related series, which learn their coefficients from each other.

    Each series is standardised. Its least-squares coefficients are then shrunk toward those that
    fit all the series together. Series may start late. One that is constant, or no longer than the
    longest window, is forecast with the common coefficients and has no effect on the others.

    Parameters
    ----------
    lags : sequence of int, default (1, 2, 4)
        Windows of each series' own past.
    shared_lags : sequence of int, default ()
        Windows of the mean of all the standardised series. They are left out for one series.
    pooling : float or "auto", default 0.5
        From 0 (each series has its own coefficients) to 1 (all have the same). A series of
        average length is moved this share of the way, and a shorter one further. ``"auto"``
        learns it for each series, from how alike the series are.
    errors : str or ErrorFamily, default "normal"
        The shape is common to all series, and each has its own scale.
    exog, season_length, n_harmonics, volatility : optional
        As in `HAR`. The dynamics of the scale are common to all series, and under ``"adaptive"``
        it also follows the recent errors of all of them.
    calendar, on_error, random_state : optional
        As in `HAR`. Only a series with no values can be skipped.
    robust : bool, default False
        As in `HAR`.
    progress : bool or "auto", default "auto"
        As in `HAR`.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    coef_ : array
        The coefficient of each lag, shortest first.
    error_distribution_ : ErrorFamily or list
        The fitted `ErrorFamily`; for a batch, a list with None for a skipped series.
    error_params_ : dict
        The parameters of the error family; of variance 1 if the scale changes.
    exog_coef_ : array
        The coefficient of each covariate.
    intercept_ : float or array
        The intercept; 0 if none was fitted.
    season_coef_ : array
        The sine and cosine coefficient of each harmonic in turn, from the first training row.
    shared_coef_ : array
        Series x shared windows: the effect of the standardised mean, in each series' units.
    pooling_ : float or array
        Each series' pooling, as given or learnt.
    outliers_ : array, Series or DataFrame
        How much was taken off each training value for the fit; all 0 unless ``robust``.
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
    HAR : Regression on the means of recent windows.
    VectorHAR : A few series that drive each other.

    Notes
    -----
    Series and covariates are standardised first, and coefficients come from least squares whatever
    the errors. ``pooling="auto"`` is an empirical Bayes estimate. Shared windows that can hardly be
    told from a series' own are shrunk toward 0. A series in which a covariate has hardly moved
    borrows the others' effect per percent of change.

    A late series' first value stands in for the lags before it. A series that is constant, or has
    at most three values or no more than the longest window, gets the common coefficients, no shared
    windows and a constant scale.

    ``aic_`` counts effective coefficients. A standard error adds the uncertainty of a series' own
    fit to that of the common one. The common error parameters have none.

    References
    ----------
    Corsi, F. (2009). A simple approximate long-memory model of realized volatility. Journal of
    Financial Econometrics, 7, 174-196.

    Examples
    --------
    >>> from harlearn import HAR, PanelHAR
    >>> truth = HAR.from_params([0.5, 0.2], lags=(1, 4))
    >>> panel = truth.simulate(300, n_paths=100, random_state=0).T
    >>> PanelHAR(lags=(1, 4), pooling=1).fit(panel).coef_[0].round(1)
    array([0.5, 0.2])
    """

    _is_maximum_likelihood = False

    fit_intercept = True
    _joint_covariance = "white"

    def __init__(
        self,
        lags: Sequence[int] | int = (1, 2, 4),
        shared_lags: Sequence[int] | int = (),
        pooling: float | str = 0.5,
        errors: str | ErrorFamily = "normal",
        exog: Columns = None,
        *,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        volatility: str | None = None,
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        random_state: Seed = None,
        robust: bool = False,
        progress: bool | str = "auto",
        target: Columns = None,
    ) -> None:
        self.lags = lags
        self.shared_lags = shared_lags
        self.pooling = pooling
        self.errors = errors
        self.exog = exog
        self.season_length = season_length
        self.n_harmonics = n_harmonics
        self.volatility = volatility
        self.calendar = calendar
        self.on_error = on_error
        self.random_state = random_state
        self.robust = robust
        self.progress = progress
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.learns_across_series = True
        tags.series_tags.loglik_is_score = not self.robust
        tags.series_tags.fits_constant_among_others = True
        return tags

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        return robust_if(self.robust, self._panel_estimation(layout, roles))

    def _panel_estimation(self, layout: Layout, roles: Roles) -> PanelEstimation:
        is_auto = isinstance(self.pooling, str) and self.pooling == "auto"
        if not is_auto and (
            isinstance(self.pooling, str) or not 0 <= check_number("pooling", self.pooling) <= 1
        ):
            raise ValueError(
                "pooling must be from 0 (separate) to 1 (identical), or 'auto'; got "
                f"{self.pooling!r}."
            )
        spec = self._spec(Lags(check_lags("lags", self.lags), windows=True), layout, roles)
        volatility = check_volatility(self.volatility)
        # As in a panel, least squares gives the coefficients under a changing scale.
        fitting = ErrorFitting.checked(self.errors, "stepwise" if volatility else "mle", "side-std")
        shared = Lags(check_lags("shared_lags", self.shared_lags, allow_empty=True), windows=True)
        alone = LinearEstimation(
            spec, fitting, self._seasons(), volatility, False, bool(self.robust)
        )
        pooling = None if is_auto else float(self.pooling)
        return PanelEstimation(alone, shared, pooling)

    def _widen(self, grid: Grid, targets: Array) -> tuple[Roles, Stack]:
        state, cache = self._state, self._estimates.cache
        roles = self._roles_in(grid.layout, targets)
        rows = to_rows(grid, roles)
        parts = state.stack.parts
        if len(new := self._new_with_values(rows)):
            if "common" not in cache:
                estimation = self._panel_estimation(state.history.training.layout, state.roles)
                cache["common"] = estimation.common_fit(self._fitted_rows())
            parts += ((new, cache["common"].process_for(rows.columns(new))),)
        return roles, Stack(parts, len(targets))

    @property
    def outliers_(self) -> Data:
        """How much was taken off each training value for the fit; all 0 unless ``robust``."""
        return self._outliers()

    @property
    def shared_coef_(self) -> Array:
        """Series x shared windows: the effect of the standardised mean, in each series' units."""
        coef = self._attribute(lambda p: p.shared_coef if isinstance(p, PanelProcess) else ())
        return np.where(np.isnan(self.intercept_)[..., None], np.nan, np.nan_to_num(coef))

    @property
    def pooling_(self) -> Any:
        """Each series' pooling, as given or learnt; 0 for one that has no others to learn from."""

        def read(process: Any) -> Array:
            pooling = process.pooling if isinstance(process, PanelProcess) else 0.0
            pooling = self.pooling if pooling is None else pooling
            return pooling + np.zeros(process.beta.shape[:-1])

        return self._attribute(read)

    def _pooled_covariances(self, columns: Array, fit: Fit, kind: str, lags: int | None) -> Array:
        """Series x parameters x parameters. Of the errors', only a normal scale is known."""
        process: Any = fit.process
        rows = self._fitted_rows().columns(columns)
        lags = None if kind == "classical" else bartlett_lags(kind, lags, len(rows.y))
        known = coefficient_covariances(process, rows, self.pooling_[columns], lags)
        size = known.shape[1]
        matrices = np.full((len(known), *(len(process.parameters()),) * 2), np.nan)
        matrices[:, :size, :size] = known
        if isinstance(process.errors, Normal) and process.spread is not None:
            matrices[:, size] = matrices[:, :, size] = 0
            matrices[:, size, size] = process.spread**2 / (2 * np.maximum(fit.nobs, 1))
        return matrices

    def _uncertainty(self, kind: str, lags: int | None) -> tuple[Any, Any, Any]:
        if not any(isinstance(fit.process, PanelProcess) for _, fit in self._blocks()):
            return super()._uncertainty(kind, lags)

        def errors(columns: Array, fit: Fit) -> Array:
            if isinstance(fit.process, PanelProcess):
                variances = self._pooled_covariances(columns, fit, kind, lags).diagonal(0, 1, 2)
                return np.sqrt(np.maximum(variances.T, 0))
            curvature = fit.process.curvature(self._fitted_rows().columns(columns))
            return standard_errors(curvature, kind, lags)

        cache = self._estimates.cache
        if (kind, lags) not in cache:
            cache[kind, lags] = self._unflagged(errors)
        return cache[kind, lags]

    def _covariance(self, column: int, chosen: Array, kind: str, lags: int | None) -> Array:
        columns, fit = next(block for block in self._blocks() if column in block[0])
        if not isinstance(fit.process, PanelProcess):
            return super()._covariance(column, chosen, kind, lags)
        matrices = self._pooled_covariances(columns, fit, kind, lags)
        return matrices[columns.tolist().index(column)][np.ix_(chosen, chosen)]
