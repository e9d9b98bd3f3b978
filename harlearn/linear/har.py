"""HAR and AR estimators."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from harlearn._input import Layout
from harlearn._input.columns import Roles
from harlearn._typing import Array, Columns, Seed
from harlearn._validation import (
    check_flag,
    check_lags,
    check_number,
    check_order,
    check_vector,
    in_lag_order,
)
from harlearn.base import Estimation, SeriesModel
from harlearn.base.model import covariate_names, given_layout
from harlearn.distributions import ErrorFamily, get_family
from harlearn.linear.estimation import ErrorFitting, LinearEstimation
from harlearn.linear.process import LinearProcess, LinearSpec
from harlearn.regressors.lags import Lags


class LinearAttributes(SeriesModel):
    """The fitted attributes that univariate linear models share."""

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
    def error_params_(self) -> dict[str, Any]:
        """The parameters of the error family."""

        def gather(name: str) -> Any:
            return self._attribute(lambda process: getattr(self._point(process).errors, name))

        return {
            name: gather(name) for name in self._point(self._blocks()[0][1].process).errors.params
        }

    @property
    def error_distribution_(self) -> Any:
        """The fitted `ErrorFamily`; for a batch, a list with None for a skipped series."""
        return self._each(lambda process: self._point(process).errors)


class LinearModel(LinearAttributes):
    """What `HAR`, `AR` and `AutoHAR` share."""

    errors: Any
    method: str
    stepwise_scales: str
    fit_intercept: bool

    def _fitting(self) -> ErrorFitting:
        return ErrorFitting.checked(self.errors, self.method, self.stepwise_scales)

    def _spec(self, lags: Lags, layout: Layout, roles: Roles) -> LinearSpec:
        taken = ["intercept", *lags.names, *get_family(self.errors).params]
        fit_intercept = check_flag("fit_intercept", self.fit_intercept)
        return LinearSpec(lags, fit_intercept, covariate_names(layout, roles, taken))


class HAR(LinearModel):
    """Heterogeneous autoregression: a regression on the means of the last few values.

    ``x[t] = intercept + sum_i coef[i] * mean(x[t - lags[i] : t]) + e[t]``

    Parameters
    ----------
    lags : sequence of int, default (1, 5, 22)
        The window lengths.
    errors : str or ErrorFamily, default "normal"
        The error family: a name in `harlearn.distributions.ERROR_FAMILIES`, or an object.
    method : {"mle", "stepwise"}, default "mle"
        Maximise the likelihood over all parameters, or fit the errors after least squares.
    fit_intercept : bool, default True
        If False, the ``loc`` of a two-piece family is estimated instead.
    exog : column label or list of them, optional
        The columns of ``X`` that are covariates. Row t's are known at t.
    stepwise_scales : {"side-std", "one-sided"}, default "side-std"
        How ``"stepwise"`` measures each side of a two-piece family: by its own standard deviation
        (Yu and Hwang's tables), or by its squares over all rows (their formula).
    calendar : str or pandas offset, default "infer"
        ``"infer"``, ``"trading"``, ``"rows"`` (each row is a step) or a pandas frequency.
    on_error : {"raise", "skip"}, default "raise"
        What to do when one of several series cannot be fitted.
    n_jobs : int, optional
        Workers for several series.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar over several series; ``"auto"`` does for long fits.
    random_state : int or generator, optional
        Seeds simulated paths.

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
        calendar: Any = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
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

    @staticmethod
    def _check_lags(lags: Any) -> Lags:
        return Lags(check_lags("lags", lags), windows=True)

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        return LinearEstimation(
            self._spec(self._check_lags(self.lags), layout, roles), self._fitting()
        )

    @classmethod
    def from_params(
        cls,
        coef: Any,
        intercept: float = 0.0,
        error_params: dict[str, float] | None = None,
        exog_coef: Any = None,
        **settings: Any,
    ) -> Self:
        """Return a usable model with known parameters, to simulate from.

        Paths start from the stationary mean, or from the rows given to `update`.

        Parameters
        ----------
        coef : sequence of float
            One coefficient for each of ``lags``, in the same order.
        intercept : float, default 0
        error_params : dict, optional
            Parameters of the family in ``errors``. Those left out keep the family's defaults.
        exog_coef : sequence of float, optional
            One coefficient for each column in ``exog``.
        **settings
            Constructor parameters, such as ``lags``, ``errors`` and ``exog``.
        """
        model = cls(**settings)
        layout = given_layout(1, model.exog)
        lags = model._check_lags(model.lags)
        spec = model._spec(lags, layout, model._assign_roles(layout))
        if check_number("intercept", intercept) and not spec.fit_intercept:
            raise ValueError("An intercept was given with fit_intercept=False. Drop one of them.")
        beta = np.concatenate(
            [
                [intercept] * spec.fit_intercept,
                in_lag_order(check_vector("coef", coef, len(lags.lags)), model.lags),
                check_vector("exog_coef", exog_coef, len(spec.exog_names)),
            ]
        )
        errors = get_family(model.errors, **(error_params or {}))
        return model._adopt_process(LinearProcess(spec, beta, errors), layout)


class AR(HAR):
    """Autoregression on single lags, with any error family.

    ``x[t] = intercept + sum_i coef[i] * x[t - lags[i]] + e[t]``

    Parameters
    ----------
    lags : int or sequence of int, default 1
        The order, or the single lags to use.
    errors, method, fit_intercept, exog, stepwise_scales : optional
        As in `HAR`.
    calendar, on_error, n_jobs, progress, random_state : optional
        As in `HAR`.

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
        calendar: Any = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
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
        )

    @staticmethod
    def _check_lags(lags: Any) -> Lags:
        return Lags(check_order("lags", lags), windows=False)

    @classmethod
    def from_params(cls, coef: Any, *args: Any, **settings: Any) -> Self:
        """As `HAR.from_params`. ``lags`` defaults to the number of coefficients."""
        return super().from_params(coef, *args, **{"lags": np.size(coef)} | settings)
