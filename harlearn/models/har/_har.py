"""HAR and AR estimators."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from harlearn._core.input import Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Data, Seed
from harlearn._core.validation import (
    check_flag,
    check_lags,
    check_number,
    check_option,
    check_order,
    check_vector,
    in_lag_order,
    is_integer,
)
from harlearn.base import Estimation
from harlearn.base._model import SeriesModel, WeightedModel, covariate_names, given_layout
from harlearn.base._robust import robust_if
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.base._volatility.fitting import standardized
from harlearn.base._volatility.scales import given_volatility
from harlearn.distributions import ErrorFamily, Normal, get_family
from harlearn.models.har._estimation import ErrorFitting, LinearEstimation
from harlearn.models.har._process import LinearProcess
from harlearn.models.har._spec import LinearSpec


def check_volatility(volatility: object) -> str | None:
    kinds = "garch", "adaptive", "gjr"
    return None if volatility is None else check_option("volatility", volatility, kinds)


class LinearModel(SeriesModel):
    """What the linear models of one series share."""

    errors: Any
    fit_intercept: bool
    season_length: Any
    n_harmonics: Any

    def _seasons(self) -> SeasonChoice:
        return SeasonChoice.checked(self.season_length, self.n_harmonics)

    def _spec(self, lags: Lags, layout: Layout, roles: Roles) -> LinearSpec:
        fit_intercept = check_flag("fit_intercept", self.fit_intercept)
        if not len(roles.covariates):
            return LinearSpec(lags, fit_intercept, ())
        taken = ["intercept", *lags.names, *get_family(self.errors).params]
        taken += self._seasons().after(10**6).names
        if volatility := getattr(self, "volatility", None):
            taken += ["omega", "alpha", "beta", "scale"] + ["gamma"] * (volatility == "gjr")
        return LinearSpec(lags, fit_intercept, covariate_names(layout, roles, taken))

    def _point(self, process: Any) -> Any:
        """The `LinearProcess` with the point estimates."""
        return process

    @property
    def coef_(self) -> Array:
        """The coefficient of each lag, shortest first."""
        return self._attribute(lambda process: self._point(process).coef)

    @property
    def intercept_(self) -> Any:
        """The intercept; 0 if none was fitted."""
        return self._attribute(lambda process: self._point(process).intercept)

    @property
    def exog_coef_(self) -> Array:
        """The coefficient of each covariate."""
        return self._attribute(lambda process: self._point(process).exog_coef)

    @property
    def season_coef_(self) -> Array:
        """The sine and cosine coefficient of each harmonic in turn, from the first training row."""
        return self._attribute(lambda process: self._point(process).season_coef)

    @property
    def error_params_(self) -> dict[str, Any]:
        """The parameters of the error family; of variance 1 if the scale changes."""

        def gather(name: str) -> Any:
            return self._attribute(
                lambda process: getattr(self._point(process).fitted_errors, name)
            )

        return {
            name: gather(name) for name in self._point(self._blocks()[0][1].process).errors.params
        }

    @property
    def error_distribution_(self) -> Any:
        """The fitted `ErrorFamily`; for a batch, a list with None for a skipped series."""
        return self._each(lambda process: self._point(process).fitted_errors)


class HAR(LinearModel, WeightedModel):
    """Heterogeneous autoregression: a regression on the means of the last few values.

    ``x[t] = intercept + sum_i coef[i] * mean(x[t - lags[i] : t]) + e[t]``

    Parameters
    ----------
    lags : sequence of int, default (1, 5, 22)
        The window lengths.
    errors : str or ErrorFamily, default "normal"
        The error family: a name in `harlearn.distributions.ERROR_FAMILIES`, ``"empirical"`` for
        the smoothed residuals, or an object.
    method : {"mle", "stepwise"}, default "mle"
        Maximise the likelihood over all parameters, or fit the errors after least squares.
    fit_intercept : bool, default True
        If False, the ``loc`` of a two-piece family is estimated instead.
    exog : column label or list of them, optional
        The columns of ``X`` that are covariates. Row t's are known at t. Where the columns have
        several levels, a label of the first gives each series its own. They may be text.
    stepwise_scales : {"side-std", "one-sided"}, default "side-std"
        How ``"stepwise"`` measures each side of a two-piece family: by its own standard deviation
        (Yu and Hwang's tables), or by its squares over all rows (their formula).
    calendar : str or pandas offset, default "infer"
        ``"infer"``, ``"trading"``, ``"rows"`` (each row is a step) or a pandas frequency. Or
        another model's ``calendar_``, or the result of `~harlearn.preprocessing.read_calendar`.
    on_error : {"raise", "skip"}, default "raise"
        What to do when one of several series cannot be fitted.
    n_jobs : int, optional
        Workers for several series.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar. ``"auto"`` does on a long wait, in a terminal or a notebook.
    random_state : int or generator, optional
        Seeds simulated paths.
    season_length : float or tuple of float, optional
        The steps in a season, whole or not, such as 52.18; or several, such as ``(7, 365.25)``.
        None and 1 mean no season.
    n_harmonics : int, tuple of int, "auto" or "steps", default "auto"
        Pairs of sine and cosine for each season. ``"auto"`` takes one fewer than the seasons seen:
        from 1 to 3. A season of up to 12 steps may get more, until each step has its own effect.
        For the hours or minutes of a day or a week, such as 24 and 168, it adds an effect for each
        step where the harmonics leave a clear pattern. ``"steps"`` does so for any long whole
        season.
    volatility : {None, "garch", "gjr", "adaptive"}, default None
        Lets the error scale change: as GARCH(1, 1); as GJR-GARCH, in which falls and rises move it
        by different amounts; or as a log scale that follows recent absolute errors, the level and
        the season.
    parameter_uncertainty : bool, default False
        Whether intervals, paths and scores allow for the error in the estimates.
    robust : bool, default False
        Whether to pull in outliers, in the fit and in the history that forecasts start from, and
        to rule out an explosive fit.
    target : column label or list of them, optional
        The columns, or the variable, to model. Columns that neither it nor ``exog`` names are
        ignored. By default every column that is not a covariate is modelled.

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
    AR : Regression on single lags.
    AutoHAR : Chooses the windows.
    PanelHAR : Many related series that learn from each other.

    Notes
    -----
    ``"garch"`` is ``s2[t] = omega + alpha * e[t-1]**2 + beta * s2[t-1]``, and starts as in the arch
    package. Under ``"gjr"``, a negative error has the weight ``alpha + gamma``. Their
    ``forecast_variance`` is exact. ``"adaptive"`` makes the log scale linear in the log of a
    running mean of absolute errors, the last value and the season. It follows values up to half the
    training range beyond that range. With any of them ``df`` is at least 2.1, and a scale that
    zeros would shrink to nothing is held constant, with a warning.

    ``n_harmonics="auto"`` takes one pair fewer than the seasons seen, from 1 to 3, or more for a
    short season. Harmonics that would swing in a part of the season with no values are left out.
    Under one season of rows gives none, with a warning.

    ``parameter_uncertainty`` varies the coefficients and the size of the errors, and not their
    shape or ``volatility``. With an intercept, a two-piece ``loc`` is 0. Classical standard errors
    use the residual degrees of freedom, and White's and Newey-West's have no small-sample factor.
    Under ``"stepwise"``, the error parameters have none.

    Only the proportions of sample weights matter. Scorers from ``make_scorer`` do not take them,
    nor does a search over a pipeline under scikit-learn 1.6.

    Step effects are added only where the harmonics leave a clear pattern. ``"auto"`` looks in a
    whole number of days up to a week, or with no dates in multiples of 24 steps. ``"steps"`` looks
    in any whole season of over 12 steps. A panel learns up to eight patterns, of which each series
    has its own mix. They count as one parameter, and ``from_params`` takes harmonics only.

    Under ``robust=True``, an outlier lies outside the central 99.7% of its prediction, and beyond
    its three neighbours by over twice the typical change. If the fit would be explosive, the
    coefficients of the past are scaled down until a shock fades over the length of the series. An
    adaptive scale stays below twice the largest training error.

    References
    ----------
    Corsi, F. (2009). A simple approximate long-memory model of realized volatility. Journal of
    Financial Econometrics, 7, 174-196.

    Yu, S. and Hwang, E. (2021). Time series analysis for Korean COVID-19 confirmed cases: HAR-TP-T
    model approach.

    Examples
    --------
    >>> from harlearn import HAR
    >>> truth = HAR.from_params(coef=[0.4, 0.3], lags=(1, 5), errors="t", error_params={"df": 5})
    >>> series = truth.simulate(5000, n_paths=1, random_state=0)[0]
    >>> HAR(lags=(1, 5), errors="t").fit(series).coef_.round(1)
    array([0.4, 0.3])
    """

    def __init__(
        self,
        lags: Sequence[int] | int = (1, 5, 22),
        errors: str | ErrorFamily = "normal",
        method: str = "mle",
        fit_intercept: bool = True,
        exog: Columns = None,
        *,
        stepwise_scales: str = "side-std",
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        volatility: str | None = None,
        parameter_uncertainty: bool = False,
        robust: bool = False,
        target: Columns = None,
    ) -> None:
        self.lags = lags
        self.errors = errors
        self.method = method
        self.fit_intercept = fit_intercept
        self.exog = exog
        self.stepwise_scales = stepwise_scales
        self.calendar = calendar
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state
        self.season_length = season_length
        self.n_harmonics = n_harmonics
        self.volatility = volatility
        self.parameter_uncertainty = parameter_uncertainty
        self.robust = robust
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        is_mixed = bool(self.parameter_uncertainty)
        tags.series_tags.point_is_mean = not is_mixed
        tags.series_tags.loglik_is_score = not (is_mixed or self.robust)
        is_normal = self.errors in ("normal", Normal) or type(self.errors) is Normal
        is_plain = not (is_mixed or self.volatility or self.robust)
        tags.series_tags.fits_many_at_once = is_normal and is_plain
        return tags

    @staticmethod
    def _check_lags(lags: Sequence[int] | int) -> Lags:
        return Lags(check_lags("lags", lags), windows=True)

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        estimation = LinearEstimation(
            self._spec(self._check_lags(self.lags), layout, roles),
            ErrorFitting.checked(self.errors, self.method, self.stepwise_scales),
            self._seasons(),
            check_volatility(self.volatility),
            check_flag("parameter_uncertainty", self.parameter_uncertainty),
            bool(self.robust),
        )
        return robust_if(self.robust, estimation)

    @property
    def outliers_(self) -> Data:
        """How much was taken off each training value for the fit; all 0 unless ``robust``."""
        return self._outliers()

    @classmethod
    def from_params(
        cls,
        coef: ArrayLike,
        intercept: float = 0.0,
        error_params: dict[str, float] | None = None,
        exog_coef: ArrayLike | None = None,
        *,
        season_coef: ArrayLike = (),
        volatility_params: dict[str, float] | None = None,
        **settings: Any,
    ) -> Self:
        """Return a usable model with known parameters, to simulate from.

        Paths start from the stationary mean, or from the rows given to `update`.

        Parameters
        ----------
        coef : sequence of float
            One coefficient for each of ``lags``, in the same order.
        intercept : float, default 0
            The constant term.
        error_params : dict, optional
            Parameters of the family in ``errors``. Those left out keep the family's defaults.
        exog_coef : sequence of float, optional
            One coefficient for each column in ``exog``.
        season_coef : sequence of float, optional
            Laid out like ``season_coef_``.
        volatility_params : dict, optional
            The parameters of ``volatility``, named as in ``params_``. The errors are then scaled
            to variance 1.
        **settings
            Constructor parameters, such as ``lags``, ``errors`` and ``exog``.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        model = cls(**settings)
        layout = given_layout(1, model.exog)
        lags = model._check_lags(model.lags)
        spec = model._spec(lags, layout, model._assign_roles(layout))
        spec = replace(spec, season=model._seasons().with_coefficients(np.size(season_coef)))
        if check_number("intercept", intercept) and not spec.fit_intercept:
            raise ValueError("An intercept was given with fit_intercept=False. Drop one of them.")
        beta = np.concatenate(
            [
                [intercept] * spec.fit_intercept,
                in_lag_order(check_vector("coef", coef, len(lags.lags)), model.lags),
                check_vector("exog_coef", exog_coef, len(spec.exog_names)),
                check_vector("season_coef", np.ravel(season_coef), len(spec.season.names)),
            ]
        )
        errors = get_family(model.errors, **(error_params or {}))
        process = LinearProcess(spec, beta, errors)
        if kind := check_volatility(model.volatility):
            level = float(replace(process, errors=Normal()).resting_level()[0])
            volatility = given_volatility(kind, volatility_params or {}, spec.season, level)
            process = replace(process, errors=standardized(errors), volatility=volatility)
        elif volatility_params:
            raise ValueError("volatility_params needs volatility='garch', 'gjr' or 'adaptive'.")
        return model._adopt_process(process, layout)


class AR(HAR):
    """Autoregression on single lags, with any error family.

    ``x[t] = intercept + sum_i coef[i] * x[t - lags[i]] + e[t]``

    Parameters
    ----------
    lags : int or sequence of int, default 1
        The order, or the single lags to use. 0 gives a constant mean.
    errors, method, fit_intercept, exog, stepwise_scales : optional
        As in `HAR`.
    calendar, on_error, n_jobs, progress, random_state : optional
        As in `HAR`.
    season_length, n_harmonics, volatility, parameter_uncertainty, robust : optional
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
    BayesianAR : Single lags, with a posterior.

    References
    ----------
    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd edition.

    Examples
    --------
    >>> from harlearn import AR
    >>> AR.from_params(coef=[0.5]).update([8.0]).forecast(3)
    array([4., 2., 1.])
    """

    def __init__(
        self,
        lags: Sequence[int] | int = 1,
        errors: str | ErrorFamily = "normal",
        method: str = "mle",
        fit_intercept: bool = True,
        exog: Columns = None,
        *,
        stepwise_scales: str = "side-std",
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        volatility: str | None = None,
        parameter_uncertainty: bool = False,
        robust: bool = False,
        target: Columns = None,
    ) -> None:
        super().__init__(
            lags,
            errors,
            method,
            fit_intercept,
            exog,
            stepwise_scales=stepwise_scales,
            calendar=calendar,
            on_error=on_error,
            n_jobs=n_jobs,
            progress=progress,
            random_state=random_state,
            season_length=season_length,
            n_harmonics=n_harmonics,
            volatility=volatility,
            parameter_uncertainty=parameter_uncertainty,
            robust=robust,
        )
        self.target = target

    @staticmethod
    def _check_lags(lags: Sequence[int] | int) -> Lags:
        return Lags(check_order("lags", lags, allow_empty=is_integer(lags)), windows=False)

    @classmethod
    def from_params(cls, coef: ArrayLike, *args: Any, **settings: Any) -> Self:
        """As `HAR.from_params`. ``lags`` defaults to the number of coefficients.

        Parameters
        ----------
        coef : sequence of float
            One coefficient for each of ``lags``.
        *args
            As in `HAR.from_params`.
        **settings
            Parameters of the constructor.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        settings.setdefault("lags", np.size(coef))
        return super().from_params(coef, *args, **settings)
