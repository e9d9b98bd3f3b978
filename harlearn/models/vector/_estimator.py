"""The VectorHAR estimator."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from harlearn._core.arrays import carry_forward
from harlearn._core.input import Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Data, Seed
from harlearn._core.validation import (
    check_flag,
    check_integer,
    check_lags,
    check_option,
    check_vector,
    is_sequence,
)
from harlearn.base import SeriesError
from harlearn.base._model import WeightedModel, covariate_names, explain, given_layout
from harlearn.base._responses import VarianceDecomposition
from harlearn.base._state import to_rows
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.regression import CollinearError, collinear
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.distributions import ErrorFamily, Normal, get_family
from harlearn.models.har._estimation import ErrorFitting
from harlearn.models.har._search import count_tuples
from harlearn.models.vector._analysis import GrangerTest, fit_criteria, granger_test
from harlearn.models.vector._copula import JointErrors
from harlearn.models.vector._estimation import VectorEstimation
from harlearn.models.vector._process import VectorProcess, VectorSpec

MAX_CANDIDATES = 10_000


class VectorHAR(VarianceDecomposition, WeightedModel):
    """Several series, each regressed on the window means of all of them.

    Each equation has its own error distribution, from one family. A Gaussian copula joins them,
    which for normal errors is the multivariate normal.

    Parameters
    ----------
    lags : sequence of int, or dict of them by column, default (1, 5, 22)
        The windows of each source series.
    errors, method, fit_intercept, exog, stepwise_scales, calendar, random_state : optional
        As in `HAR`.
    season_length, n_harmonics : optional
        As in `HAR`.
    progress : bool or "auto", default "auto"
        As in `HAR`.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    coef_ : array
        Equations x regressors, ordered by source column and then by window.
    correlation_ : array
        The copula's correlation; for normal errors, that of the residuals.
    error_distribution_ : ErrorFamily or list
        The fitted error distribution of each series.
    error_params_ : dict
        The parameters of the error family, each with a value for each series.
    exog_coef_ : array
        Equations x covariates.
    intercept_ : float or array
        The intercept of each equation.
    season_coef_ : array
        Equations x seasonal terms.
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
    PanelHAR : Many related series that learn from each other.
    STARMA : Continuous values that spread between sites.

    Notes
    -----
    ``coef_`` has a row for each equation, ordered by source column and then by window. Each
    equation is fitted on its own, and the copula's correlation afterwards. Impulse responses take
    that for the correlation of the errors.

    Missing cells are filled with predictions until those settle, and standard errors treat the
    fills as data. ``select_lags`` and ``granger_causality`` use least squares, whatever the family.
    On fewer than 20 rows for each row of the longest window, a bootstrap corrects the Granger test.

    References
    ----------
    Hwang, E. and Yu, S. (2021). Modeling and forecasting the COVID-19 pandemic with heterogeneous
    autoregression approaches: South Korea.

    Examples
    --------
    >>> from harlearn import VectorHAR
    >>> truth = VectorHAR.from_params(coef=[[0.5, 0.0], [0.3, 0.4]], lags=(1,))
    >>> pair = truth.simulate(3000, n_paths=1, random_state=0)[0]
    >>> model = VectorHAR(lags=(1,)).fit(pair)
    >>> model.granger_causality(cause=0, effect=1).p_value < 0.001
    True
    """

    _is_joint = True

    def __init__(
        self,
        lags: Sequence[int] | Mapping[Hashable, Sequence[int]] = (1, 5, 22),
        errors: str | ErrorFamily = "normal",
        method: str = "mle",
        fit_intercept: bool = True,
        exog: Columns = None,
        *,
        stepwise_scales: str = "side-std",
        calendar: CalendarSetting = "infer",
        random_state: Seed = None,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        progress: bool | str = "auto",
        target: Columns = None,
    ) -> None:
        self.lags = lags
        self.errors = errors
        self.method = method
        self.fit_intercept = fit_intercept
        self.exog = exog
        self.stepwise_scales = stepwise_scales
        self.calendar = calendar
        self.random_state = random_state
        self.season_length = season_length
        self.n_harmonics = n_harmonics
        self.progress = progress
        self.target = target

    def _spec(self, lags: object, layout: Layout, roles: Roles) -> VectorSpec:
        by_column = dict.fromkeys(roles.targets.tolist(), lags)
        if isinstance(lags, Mapping):
            by_column = dict(zip(layout.find("lags", list(lags)).tolist(), lags.values()))
            odd = sorted(set(by_column) ^ set(roles.targets.tolist()))
            if odd:
                raise ValueError(
                    "As a dict, lags must have an entry for each modelled series and no covariate; "
                    f"see {layout.describe(odd[0])}."
                )
        windows = tuple(
            Lags(check_lags("lags", by_column[c]), True) for c in roles.targets.tolist()
        )
        series = tuple(str(layout.names[column]) for column in roles.targets)
        taken = ["intercept", *get_family(self.errors).params]
        fit_intercept = check_flag("fit_intercept", self.fit_intercept)
        return VectorSpec(series, windows, fit_intercept, covariate_names(layout, roles, taken))

    def _seasons(self) -> SeasonChoice:
        return SeasonChoice.checked(self.season_length, self.n_harmonics)

    def _estimation(self, layout: Layout, roles: Roles) -> VectorEstimation:
        fitting = ErrorFitting.checked(self.errors, self.method, self.stepwise_scales)
        return VectorEstimation(self._spec(self.lags, layout, roles), fitting, self._seasons())

    @classmethod
    def from_params(
        cls,
        coef: Data,
        intercept: ArrayLike = 0.0,
        error_params: dict[str, Any] | None = None,
        correlation: ArrayLike | None = None,
        exog_coef: Data | None = None,
        *,
        season_coef: Data | None = None,
        **settings: Any,
    ) -> Self:
        """Return a usable model with known parameters, to simulate from.

        Parameters
        ----------
        coef : array of equations x regressors
            Laid out like ``coef_``.
        intercept : float, or one for each series
            The constant term.
        error_params : dict, optional
            Each value is a number, or one for each series.
        correlation : matrix, optional
            The errors' copula correlation; by default none.
        exog_coef : array of equations x covariates, optional
            One coefficient for each covariate.
        season_coef : array of equations x seasonal terms, optional
            Laid out like ``season_coef_``.
        **settings
            Constructor parameters.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        model = cls(**settings)
        n_series = len(coef)
        layout = given_layout(
            list(model.lags) if isinstance(model.lags, Mapping) else n_series, model.exog
        )
        spec = model._spec(model.lags, layout, model._assign_roles(layout))

        def per_series(name: str, value: object) -> Array:
            return check_vector(name, value if is_sequence(value) else [value] * n_series, n_series)

        intercept = per_series("intercept", intercept)
        if intercept.any() and not spec.fit_intercept:
            raise ValueError("An intercept was given with fit_intercept=False. Drop one of them.")
        n_windows = int((spec.sources >= 0).sum())
        n_exog = len(spec.exog_names)
        exog_coef = [()] * n_series if exog_coef is None else exog_coef
        season_coef = [()] * n_series if season_coef is None else season_coef
        spec = replace(spec, season=model._seasons().with_coefficients(np.size(season_coef[0])))
        n_season = len(spec.season.names)
        beta = np.hstack(
            [
                intercept[:, None][:, : int(spec.fit_intercept)],
                [check_vector("Each row of coef", row, n_windows) for row in coef],
                [check_vector("Each row of exog_coef", row, n_exog) for row in exog_coef],
                [check_vector("Each row of season_coef", row, n_season) for row in season_coef],
            ]
        )
        values = {name: per_series(name, value) for name, value in (error_params or {}).items()}
        margins = tuple(
            get_family(model.errors, **{name: v[i] for name, v in values.items()})
            for i in range(n_series)
        )
        correlation = np.eye(n_series) if correlation is None else np.array(correlation, float)
        if not _is_correlation(correlation, n_series):
            raise ValueError(
                f"correlation must be a symmetric, positive definite {n_series} x {n_series} "
                "matrix with ones on its diagonal."
            )
        return model._adopt_process(
            VectorProcess(spec, beta, JointErrors(margins, correlation)), layout
        )

    @property
    def coef_(self) -> Array:
        """Equations x regressors, ordered by source column and then by window."""
        return self._attribute(lambda process: process.beta[:, process.spec.sources >= 0])

    @property
    def intercept_(self) -> Array:
        """The intercept of each equation."""
        return self._attribute(lambda process: process.intercept)

    @property
    def exog_coef_(self) -> Array:
        """Equations x covariates."""
        return self._attribute(lambda p: p.known_coef[:, : len(p.spec.exog_names)])

    @property
    def season_coef_(self) -> Array:
        """Equations x seasonal terms."""
        return self._attribute(lambda p: p.known_coef[:, len(p.spec.exog_names) :])

    @property
    def error_distribution_(self) -> list[ErrorFamily]:
        """The fitted error distribution of each series."""
        return self._each(lambda process: list(process.errors.margins))

    @property
    def error_params_(self) -> dict[str, Array]:
        """The parameters of the error family, each with a value for each series."""
        margins = self.error_distribution_
        return {name: np.array([m.params[name] for m in margins]) for name in margins[0].params}

    @property
    def correlation_(self) -> Array:
        """The copula's correlation; for normal errors, that of the residuals."""
        return self._attribute(lambda process: process.errors.correlation)

    @property
    def _is_maximum_likelihood(self) -> bool:
        """Equation by equation is the joint maximum only for normal errors and like regressors."""
        is_normal = all(isinstance(each, Normal) for each in self.error_distribution_)
        return is_normal and self._state.roles.slots is None and super()._is_maximum_likelihood

    def _covariance(self, column: int, chosen: Array, kind: str, lags: int | None) -> Array:
        """Equations are estimated one by one, so their information says nothing of the covariances
        between them. Those come from the sandwich, rescaled to each equation's classical block."""
        matrix = super()._covariance(column, chosen, kind, lags)
        process: Any = self._process_of(column)[1]
        equations = process.equations()[chosen]
        is_known = ~np.isnan(matrix.diagonal())
        if kind != "classical" or len(set(equations[is_known])) < 2:
            return matrix
        known = np.ix_(is_known, is_known)
        sandwich = super()._covariance(column, chosen, "white", None)[known]
        within = (equations[:, None] == equations)[known]
        roots = [np.linalg.cholesky(each * within) for each in (sandwich, matrix[known])]
        rescale = np.linalg.solve(roots[0].T, roots[1].T)
        matrix[known] = rescale.T @ sandwich @ rescale
        return matrix

    def _error_covariance(self) -> Array:
        sizes = np.sqrt([margin.var() for margin in self.error_distribution_]).ravel()
        if not np.isfinite(sizes).all():
            raise ValueError(
                "The fitted errors have no finite variance. Use errors='normal', or for impulse "
                "responses method='unit'."
            )
        return self.correlation_ * np.outer(sizes, sizes)

    def granger_causality(
        self, cause: Columns, effect: Hashable, robust: bool = False
    ) -> GrangerTest:
        """Test whether the windows of ``cause`` help to predict ``effect``, by least squares.

        Parameters
        ----------
        cause : column label or list of them
            The series whose past may help.
        effect : column label
            The series to predict.
        robust : bool, default False
            Allow for errors whose variance changes (the HC3 covariance).

        Returns
        -------
        named tuple
            The ``statistic``, and a ``p_value`` that is small if it does help.
        """
        rows = self._training_rows()
        state = self._state
        series = state.history.training.layout.take(state.roles.targets)
        causes = series.find("cause", cause)
        (equation,) = series.find("effect", [effect])
        if equation in causes or not len(causes):
            raise ValueError(f"cause must name series other than the effect {effect!r}.")
        process: Any = self._blocks()[0][1].process
        regression = process.regressions(rows)[equation][0]
        sources = process.spec.sources
        lags = process.spec.lags[equation]
        return granger_test(regression, np.isin(sources, causes), sources == equation, lags, robust)

    def select_lags(
        self,
        X: Data,
        candidates: Iterable[Any] | None = None,
        *,
        n_lags: int | Sequence[int] = (1, 2, 3),
        max_lag: int = 22,
        criterion: str = "bic",
    ) -> pd.DataFrame:
        """Compare lag choices by least squares, on the same rows. The model is not changed.

        Parameters
        ----------
        X : array or DataFrame
            The training series.
        candidates : iterable of values for ``lags``, optional
            By default every tuple of ``n_lags`` windows from 1 to ``max_lag`` that starts with 1.
        n_lags, max_lag : optional
            The longest time lag.
        criterion : {"aic", "bic"}, default "bic"
            What to sort by.

        Returns
        -------
        DataFrame
            Best first: ``lags``, the joint ``aic`` and ``bic``, and each series' ``rmse``,
            ``mae`` and ``r2``.
        """
        check_option("criterion", criterion, ("aic", "bic"))
        if candidates is None:
            sizes = check_lags("n_lags", n_lags)
            count_tuples(sizes, check_integer("max_lag", max_lag), MAX_CANDIDATES)
            others = (itertools.combinations(range(2, max_lag + 1), size - 1) for size in sizes)
            candidates = [(1, *rest) for rest in itertools.chain(*others)]
        candidates = list(candidates)
        if not candidates:
            raise ValueError("candidates is empty. Give lag tuples, such as [(1, 7), (1, 7, 14)].")
        grid, roles, _ = self._read(X)
        specs = [self._spec(candidate, grid.layout, roles) for candidate in candidates]
        season = self._seasons().suited_to(to_rows(grid, roles), specs[0].lags[0], True)
        specs = [replace(spec, season=season) for spec in specs]
        largest = max(specs, key=lambda spec: (spec.longest, len(spec.names)))
        table = []
        try:
            estimation = VectorEstimation(largest, ErrorFitting(get_family("normal")))
            rows = estimation.usable(to_rows(grid, roles))
            filled = carry_forward(rows.y)
            targets = rows.y[largest.longest :].T
            complete = ~np.isnan(targets).any(axis=0)
            for lags, spec in zip(candidates, specs):
                skipped = largest.longest - spec.longest
                designs = [each[:, skipped:][:, complete] for each in spec.designs(filled, rows)]
                try:
                    criteria = fit_criteria(designs, targets[:, complete], spec.fit_intercept)
                except CollinearError as error:
                    raise collinear([spec.names[i] for i in error.positions]) from None
                table.append({"lags": lags} | _flatten(criteria, spec.series))
        except SeriesError as error:
            raise ValueError(explain(error, grid, roles.targets)) from None
        return pd.DataFrame(table).sort_values(criterion, kind="stable", ignore_index=True)


def _flatten(criteria: dict[str, Any], series: tuple[str, ...]) -> dict[str, float]:
    flat: dict[str, float] = {}
    for name, value in criteria.items():
        flat |= (
            {f"{name}_{s}": v for s, v in zip(series, value)} if np.ndim(value) else {name: value}
        )
    return flat


def _is_correlation(matrix: Array, size: int) -> bool:
    if matrix.shape != (size, size) or not np.allclose(matrix, matrix.T):
        return False
    return np.allclose(matrix.diagonal(), 1) and np.linalg.eigvalsh(matrix)[0] > 0
