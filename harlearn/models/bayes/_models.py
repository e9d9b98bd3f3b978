"""Bayesian AR and HAR estimators."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from harlearn._core.input import Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import (
    check_flag,
    check_integer,
    check_option,
    draw_seed,
    interval_levels,
)
from harlearn.base import Estimation
from harlearn.base._inference import as_long
from harlearn.base._model import covariate_names
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.distributions import Empirical, ErrorFamily, get_family
from harlearn.models.bayes._chains import effective_size, highest_density, r_hat
from harlearn.models.bayes._estimation import PosteriorEstimation
from harlearn.models.bayes._process import PosteriorProcess
from harlearn.models.bayes._targets import POWER_FAMILIES
from harlearn.models.har._har import AR, HAR, LinearModel
from harlearn.models.har._spec import LinearSpec

MAX_TOTAL_DRAWS = 10_000_000


class BayesianAR(LinearModel):
    """Autoregression with a posterior over its parameters, and so over its forecasts.

    The priors are Ryu and Kim's: uniform on the intercept and on the stationary coefficients, and
    ``(1 + scale**2)**-2 (1 + skew**2)**-1 (1 + power)**-2`` in (scale squared, skew, power).
    Scores and intervals come from the posterior predictive. ``params_`` and ``bse_`` are the
    posterior means and standard deviations.

    Parameters
    ----------
    lags : int or sequence of int, default 1
        The order, or the single lags to use.
    errors : str or ErrorFamily, default "skew-exponential-power"
        It, ``"skew-normal"``, ``"exponential-power"`` and ``"normal"`` are compiled. Any other
        family works with ``"mcmc"``, more slowly.
    sampler : {"mcmc", "sir"}, default "mcmc"
        Self-tuning Metropolis-Hastings, or the paper's importance resampling, which is only
        right when the errors are close to normal.
    n_draws : int, default 1000
        Draws kept from each chain. ``"sir"`` keeps this many of ten times as many candidates.
    n_chains : int, default 4
        Independent chains, which R-hat compares.
    standardize : bool, default True
        Put the priors on the standardised series, so that units do not matter.
    exog, calendar, on_error, season_length, n_harmonics : optional
        As in `HAR`.
    n_jobs : int, optional
        Workers for the chains, or for several series. The draws do not depend on it.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar. ``"auto"`` does on a long wait, in a terminal or a notebook.
    random_state : int or generator, optional
        Seeds the sampler and simulated paths.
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
    ess_ : Series
        Each parameter's bulk effective sample size; for ``"sir"``, at most ``weight_ess_``.
    exog_coef_ : array
        The coefficient of each covariate.
    intercept_ : float or array
        The intercept; 0 if none was fitted.
    n_chains_ : int
        The number of chains in ``posterior_``; 1 for ``"sir"``.
    posterior_ : DataFrame
        The draws, one chain after another; for a batch, indexed by series first.
    r_hat_ : Series
        Each parameter's rank-normalised split R-hat.
    season_coef_ : array
        The sine and cosine coefficient of each harmonic in turn, from the first training row.
    weight_ess_ : float
        The effective number of importance-resampling candidates; NaN for ``"mcmc"``.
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
    BayesianHAR : Windows, with a posterior.

    Notes
    -----
    The intercept is uniform from -1000 to 1000, and the coefficients over the stationary region.
    The errors' ``scale``, ``skew`` and ``power`` have a prior proportional to ``1 / ((1 +
    scale**2)**2 * (1 + skew**2) * (1 + power)**2)``. Covariates have flat priors. Other families'
    shapes are uniform over their range, on the log scale if that is positive.

    ``"mcmc"`` is Metropolis-Hastings with proposals from a mixture of t's, which is fitted during
    the warm-up. It warns if R-hat exceeds 1.05 or an effective size is below 100. The draws do not
    depend on ``n_jobs``. ``"sir"`` warns if ``weight_ess_`` is below ``n_draws``.

    One-step results mix over 1,000 draws, and each path keeps one draw. ``loglik_``, ``aic_`` and
    ``bic_`` are at the posterior mean. Missing values are filled with point predictions.

    References
    ----------
    Ryu, H. and Kim, D. H. (2014). Bayesian inference for autoregressive models with skewed
    exponential power errors.

    Examples
    --------
    >>> from harlearn import AR, BayesianAR
    >>> series = AR.from_params(coef=[0.6]).simulate(1000, n_paths=1, random_state=1)[0]
    >>> model = BayesianAR(errors="normal", random_state=0).fit(series)
    >>> list(model.posterior_), model.coef_.round(1)
    (['intercept', 'lag_1', 'scale'], array([0.6]))
    """

    _is_maximum_likelihood = False

    #: The model with the same lags and point estimates.
    _counterpart: ClassVar[type[HAR]] = AR

    def __init__(
        self,
        lags: Sequence[int] | int = 1,
        errors: str | ErrorFamily = "skew-exponential-power",
        sampler: str = "mcmc",
        n_draws: int = 1000,
        n_chains: int = 4,
        standardize: bool = True,
        exog: Columns = None,
        *,
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        target: Columns = None,
    ) -> None:
        self.lags = lags
        self.errors = errors
        self.sampler = sampler
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.standardize = standardize
        self.exog = exog
        self.calendar = calendar
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state
        self.season_length = season_length
        self.n_harmonics = n_harmonics
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.loglik_is_score = False
        return tags

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        lags = self._counterpart._check_lags(self.lags)
        errors = get_family(self.errors)
        sampler = check_option("sampler", self.sampler, ("mcmc", "sir"))
        if isinstance(errors, Empirical):
            raise ValueError("errors='empirical' has no parameters to sample. Use HAR or AR.")
        if sampler == "sir" and type(errors) not in POWER_FAMILIES:
            raise ValueError(
                "sampler='sir' takes errors='normal', 'exponential-power', 'skew-normal' or "
                f"'skew-exponential-power'; got {self.errors!r}. Use sampler='mcmc'."
            )
        n_draws = check_integer("n_draws", self.n_draws, 8)
        n_chains = check_integer("n_chains", self.n_chains)
        if n_draws * n_chains > MAX_TOTAL_DRAWS:
            raise ValueError(
                f"n_draws x n_chains is past the limit of {MAX_TOTAL_DRAWS:,}. Lower it."
            )
        names = covariate_names(layout, roles, ["intercept", *lags.names, *errors.params])
        alone = len(roles.targets) == 1  # in a batch, the workers go to the series
        return PosteriorEstimation(
            LinearSpec(lags, True, names),
            errors,
            sampler,
            n_draws,
            n_chains,
            check_flag("standardize", self.standardize),
            draw_seed(self.random_state),
            self.n_jobs if alone else 1,
            SeasonChoice.checked(self.season_length, self.n_harmonics),
        )

    @classmethod
    def from_params(
        cls,
        coef: ArrayLike,
        intercept: float = 0.0,
        error_params: dict[str, float] | None = None,
        exog_coef: ArrayLike | None = None,
        *,
        season_coef: ArrayLike = (),
        **settings: Any,
    ) -> Self:
        """As `HAR.from_params`: the posterior is a single point.

        Parameters
        ----------
        coef : sequence of float
            One coefficient for each of ``lags``.
        intercept : float, default 0.0
            The constant term.
        error_params : dict, optional
            Parameters of the error family. Those left out keep its defaults.
        exog_coef : sequence of float, optional
            One coefficient for each covariate.
        season_coef : sequence of float, default ()
            Laid out like ``season_coef_``.
        **settings
            Parameters of the constructor.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        if cls._counterpart is AR:
            settings.setdefault("lags", np.size(coef))
        model = cls(**settings)
        shared = {
            name: getattr(model, name)
            for name in ("lags", "errors", "exog", "season_length", "n_harmonics")
        }
        shared["season_coef"] = season_coef
        known = cls._counterpart.from_params(coef, intercept, error_params, exog_coef, **shared)
        point: Any = known._blocks()[0][1].process
        values = np.array(list(point.parameters().values()), float)
        values[0] += point.errors.params.get("loc", 0.0)
        process = PosteriorProcess(point.spec, point.errors, values[None, None])
        return model._adopt_process(process, known._state.history.training.layout)

    def _point(self, process: Any) -> Any:
        return process.central

    def _per_parameter(self, summarize: Callable[[Array], Any], blank: float = np.nan) -> Any:
        """Label a summary of each parameter's chains x draws array like `params_`."""
        self._training_rows()
        processes: Any = self._each_series()
        return self._named(
            [
                (columns, dict(zip(p.names, map(summarize, np.moveaxis(p.chains, 2, 0)))))
                for columns, p in processes
            ],
            blank,
        )

    @property
    def posterior_(self) -> pd.DataFrame:
        """The draws, one chain after another; for a batch, indexed by series first."""
        frames = self._each(
            lambda process: pd.DataFrame(process.draws, columns=process.names, copy=True)
        )
        if isinstance(frames, pd.DataFrame):
            return frames
        return pd.concat(dict(zip(self._series_index(), frames)), names=["series", "draw"])

    @property
    def n_chains_(self) -> int:
        """The number of chains in ``posterior_``; 1 for ``"sir"``."""
        process: Any = self._blocks()[0][1].process
        return len(process.chains)

    @property
    def r_hat_(self) -> Any:
        """Each parameter's rank-normalised split R-hat."""
        return self._per_parameter(r_hat)

    @property
    def ess_(self) -> Any:
        """Each parameter's bulk effective sample size; for ``"sir"``, at most ``weight_ess_``."""
        sizes = self._per_parameter(effective_size)
        return sizes.clip(upper=np.nan_to_num(self.weight_ess_, nan=np.inf), axis=0)

    @property
    def weight_ess_(self) -> Any:
        """The effective number of importance-resampling candidates; NaN for ``"mcmc"``."""
        return self._attribute(lambda process: process.weight_ess)

    def _uncertainty(self, kind: str, lags: int | None) -> tuple[Any, Any, Any]:
        if kind != "classical":
            return super()._uncertainty(kind, lags)
        nowhere = self._per_parameter(lambda draws: False, False)
        return self._per_parameter(lambda draws: draws.std(ddof=1)), nowhere, nowhere

    def _covariance(self, column: int, chosen: Array, kind: str, lags: int | None) -> Array:
        if kind != "classical":
            return super()._covariance(column, chosen, kind, lags)
        process: Any = self._process_of(column)[1]
        return np.atleast_2d(np.cov(process.draws[:, chosen].T))

    def _estimate_table(self, coverage: float, kind: str, lags: int | None) -> pd.DataFrame:
        interval_levels(coverage)
        columns = {
            "estimate": self.params_,
            "std_error": self._uncertainty(kind, lags)[0],
            "lower": self._per_parameter(lambda draws: highest_density(draws, coverage)[0]),
            "upper": self._per_parameter(lambda draws: highest_density(draws, coverage)[1]),
            "r_hat": self.r_hat_,
            "ess": self.ess_.round(),
        }
        table = pd.DataFrame({name: as_long(values) for name, values in columns.items()})
        return table.dropna(subset="estimate")

    def _interval_note(self, coverage: float, kind: str) -> str:
        return (
            f"Posterior means, standard deviations and {100 * coverage:g}% highest-density "
            "intervals. The p-values take each posterior to be normal. The fit criteria are at the "
            "posterior mean."
        )

    def hpd(self, coverage: float = 0.95) -> pd.DataFrame:
        """Return each parameter's highest posterior density interval: ``lower`` and ``upper``.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability inside the interval.

        Returns
        -------
        DataFrame
            A row for each parameter.
        """
        return self.conf_int(coverage)

    def posterior_predictive_p_value(self, random_state: Seed = None) -> Any:
        """Return how often replicated data has a larger ``sum((y - location)**2 / scale**2)``.

        A value near 0 or 1 says that the model does not reproduce the size of the errors.

        Parameters
        ----------
        random_state : int or generator, optional
            Seeds the draws, in place of the model's own seed.

        Returns
        -------
        float or array
            Near 0 or 1 if the model is wrong; for a batch, one for each series.
        """
        rows = self._training_rows()
        seed = self._draws(None, random_state).seed
        processes: Any = self._each_series()
        values = np.full(self._state.stack.width, np.nan)
        for columns, process in processes:
            values[columns] = process.predictive_p_value(
                rows.columns(columns), np.random.default_rng(seed)
            )
        return values if self._estimates.per_series else float(values[0])

    def to_arviz(self) -> Any:
        """Return the draws for ArviZ, 0.x or 1.x; a batch has a ``series`` dimension.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses.
        """
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: install harlearn's 'arviz' extra.") from error
        chains = self._attribute(lambda p: p.chains)
        names = self.posterior_.columns
        draws = dict(zip(names, np.moveaxis(chains, -1, 0)))
        labels: dict[str, Any] = {}
        if self._estimates.per_series:
            draws = dict(zip(names, chains.transpose(3, 1, 2, 0)))
            coords = {"series": list(map(str, self._series_index()))}
            labels = {"coords": coords, "dims": {name: ["series"] for name in names}}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws, **labels)
        return arviz.from_dict({"posterior": draws}, **labels)


class BayesianHAR(BayesianAR):
    """`BayesianAR` on HAR windows.

    Parameters
    ----------
    lags : sequence of int, default (1, 5, 22)
        The window lengths.
    errors, sampler, n_draws, n_chains, standardize, exog : optional
        As in `BayesianAR`.
    calendar, on_error, n_jobs, progress, random_state, season_length, n_harmonics : optional
        As in `BayesianAR`.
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
    ess_ : Series
        Each parameter's bulk effective sample size; for ``"sir"``, at most ``weight_ess_``.
    exog_coef_ : array
        The coefficient of each covariate.
    intercept_ : float or array
        The intercept; 0 if none was fitted.
    n_chains_ : int
        The number of chains in ``posterior_``; 1 for ``"sir"``.
    posterior_ : DataFrame
        The draws, one chain after another; for a batch, indexed by series first.
    r_hat_ : Series
        Each parameter's rank-normalised split R-hat.
    season_coef_ : array
        The sine and cosine coefficient of each harmonic in turn, from the first training row.
    weight_ess_ : float
        The effective number of importance-resampling candidates; NaN for ``"mcmc"``.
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
    Ryu, H. and Kim, D. H. (2014). Bayesian inference for autoregressive models with skewed
    exponential power errors.

    Corsi, F. (2009). A simple approximate long-memory model of realized volatility. Journal of
    Financial Econometrics, 7, 174-196.

    Examples
    --------
    >>> from harlearn import HAR, BayesianHAR
    >>> series = HAR.from_params([0.4, 0.3], lags=(1, 5)).simulate(300, 1, random_state=0)[0]
    >>> BayesianHAR((1, 5), random_state=0).fit(series).posterior_.shape
    (4000, 6)
    """

    _counterpart = HAR

    def __init__(
        self,
        lags: Sequence[int] | int = (1, 5, 22),
        errors: str | ErrorFamily = "skew-exponential-power",
        sampler: str = "mcmc",
        n_draws: int = 1000,
        n_chains: int = 4,
        standardize: bool = True,
        exog: Columns = None,
        *,
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        target: Columns = None,
    ) -> None:
        super().__init__(
            lags,
            errors,
            sampler,
            n_draws,
            n_chains,
            standardize,
            exog,
            calendar=calendar,
            on_error=on_error,
            n_jobs=n_jobs,
            progress=progress,
            random_state=random_state,
            season_length=season_length,
            n_harmonics=n_harmonics,
        )
        self.target = target
