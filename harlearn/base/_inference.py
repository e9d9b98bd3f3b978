"""How sure the estimates are: standard errors, intervals and the summary."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from harlearn._core.storable import storable
from harlearn._core.typing import Array
from harlearn._core.validation import interval_levels, is_sequence, list_some
from harlearn.base._fit import Fit
from harlearn.base._results import Results
from harlearn.base._summary import Summary
from harlearn.exceptions import BoundaryWarning, warn
from harlearn.process import Curvature, ModelProcess, Rows
from harlearn.process._inference import check_covariance, covariance, standard_errors

_SIZE = r"(?:^|: )(?:scale(?:_left|_right)?|size|df|nu|tau|power|omega)$"


class Inference(Results):
    #: What ``cov_type="auto"`` stands for where several series share the parameters.
    _joint_covariance = "classical"

    @property
    def _is_maximum_likelihood(self) -> bool:
        """Whether `loglik_` is the maximum of the plain likelihood of the data."""
        tags = self.__sklearn_tags__().series_tags
        is_plain = tags.has_criteria and tags.aggregate == 1 and self._estimates.weights is None
        each = [process for _, process in self._each_series()]
        is_parametric = all(p.n_estimated == len(p.parameters()) for p in each)
        is_altered = self._setting("robust") or self._setting("method") == "stepwise"
        return is_plain and is_parametric and not is_altered

    def _covariance_kind(self, cov_type: str, lags: int | None) -> str:
        is_joint = self._fitted().stack.width > 1
        return check_covariance(cov_type, lags, self._joint_covariance if is_joint else "classical")

    def _curvature(self, process: ModelProcess, rows: Rows) -> Curvature:
        """Kept for the next question, unless there is one for each series of a batch."""
        if self._estimates.per_series:
            return process.curvature(rows)
        cache = self._estimates.cache
        if "curvature" not in cache:
            cache["curvature"] = process.curvature(rows)
        return cache["curvature"]

    def _uncertainty(self, kind: str, lags: int | None) -> tuple[Any, Any, Any]:
        """Return standard errors, boundary flags, and which errors are undefined."""
        self._training_rows()
        cache = self._estimates.cache
        if (kind, lags) not in cache:
            errors = []
            flags = []
            undefined = []
            rows = self._fitted_rows()
            for columns, process in self._each_series():
                curvature = self._curvature(process, rows.columns(columns))
                names = process.parameters()
                values = standard_errors(curvature, kind, lags)
                errors.append((columns, dict(zip(names, values))))
                flags.append((columns, dict(zip(names, curvature.at_boundary))))
                undefined.append((columns, dict(zip(names, np.isnan(values) & ~curvature.held))))
            cache[kind, lags] = (
                self._named(errors),
                self._named(flags, False),
                self._named(undefined, False),
            )
        return cache[kind, lags]

    def _unflagged(self, errors: Callable[[Array, Fit], Iterable[Any]]) -> tuple[Any, Any, Any]:
        """As `_uncertainty`, from each block's standard errors, with no bounds to report."""
        named = [
            (own, dict(zip(fit.process.parameters(), errors(own, fit))))
            for own, fit in self._blocks()
        ]
        nowhere = self._named([(own, dict.fromkeys(each, False)) for own, each in named], False)
        return self._named(named), nowhere, nowhere

    def _caveats(self, kind: str, lags: int | None) -> list[str]:
        _, flags, undefined = self._uncertainty(kind, lags)
        problems = {
            "At a boundary, where standard errors are missing or unreliable": flags,
            "Not identified (the information is singular), so without standard errors": undefined,
        }
        return [
            f"{problem}: {list_some(_marked(marks), 10)}."
            for problem, marks in problems.items()
            if marks.any(axis=None)
        ]

    def standard_errors(self, cov_type: str = "auto", lags: int | None = None) -> Any:
        """Return standard errors, labelled like ``params_``.

        Parameters
        ----------
        cov_type : {"auto", "classical", "white", "newey-west"}, default "auto"
            From the information matrix (also ``"information"``); robust to the wrong error
            distribution, and to shocks that series share (also ``"sandwich"``); or robust to
            autocorrelation too. ``"auto"`` is ``"white"`` where several series share their
            coefficients, as in `STARMA`, `SpatialINGARCH` and `PanelHAR`, and else classical.
        lags : int, optional
            The Newey-West lags. By default ``4 (n / 100) ** (2 / 9)``. Where a model has
            ``aggregate``, every kind is Newey-West, with at least twice that many lags by default.

        Returns
        -------
        Series or DataFrame
            NaN for an estimate on a bound.
        """
        kind = self._covariance_kind(cov_type, lags)
        for caveat in self._caveats(kind, lags):
            warn(caveat, BoundaryWarning)
        return self._uncertainty(kind, lags)[0].copy()

    def covariance(
        self,
        names: str | Sequence[str] | None = None,
        cov_type: str = "auto",
        lags: int | None = None,
        *,
        series: Hashable = None,
    ) -> pd.DataFrame:
        """Return the covariance matrix of the estimates.

        Parameters
        ----------
        names : str or list of str, optional
            Some of the labels of ``params_``; by default all.
        cov_type, lags : optional
            As in `standard_errors`.
        series : column label, optional
            Which series, if several have parameters of their own.

        Returns
        -------
        DataFrame
            Parameters x parameters. It is NaN for an estimate on a bound.
        """
        kind = self._covariance_kind(cov_type, lags)
        self._training_rows()
        column = self._column_of(series)
        known = self._estimates_of(column).index
        names = list(known) if names is None else check_names(names, known)
        matrix = self._covariance(column, known.get_indexer(names), kind, lags)
        return pd.DataFrame(matrix, names, names)

    def _column_of(self, series: Hashable) -> int:
        """Which row of `params_` a series has; 0 if there is just one set of parameters."""
        if not self._estimates.per_series:
            return 0
        labels = self._series_index().tolist()
        if series not in labels or series in self._estimates.skipped:
            raise ValueError(
                "Each series has parameters of its own. Name a fitted one with series=, from "
                f"{list_some(labels)}; got {series!r}."
            )
        return labels.index(series)

    def _process_of(self, column: int) -> tuple[Array, ModelProcess]:
        each = self._each_series()
        return next((own for own in each if column in own[0]), each[0])

    def _estimates_of(self, column: int) -> pd.Series:
        """The parameters that a series has, in its process's order."""
        if not self._estimates.per_series:
            return self.params_
        process = next(fit.process for own, fit in self._blocks() if column in own)
        return self.params_.iloc[column][list(process.parameters())]

    def _covariance(self, column: int, chosen: Array, kind: str, lags: int | None) -> Array:
        """`chosen` are positions in `_estimates_of`."""
        columns, process = self._process_of(column)
        curvature = self._curvature(process, self._fitted_rows().columns(columns))
        return covariance(curvature, kind, lags, chosen)

    @property
    def bse_(self) -> Any:
        """The default standard errors. See `standard_errors` for the other kinds."""
        return self.standard_errors()

    @property
    def at_boundary_(self) -> Any:
        """Which estimates are on the edge of their range, labelled like ``params_``."""
        return self._uncertainty(self._covariance_kind("auto", None), None)[1].copy()

    def _ranges(self, names: pd.Index) -> Array:
        """The lowest values of these parameters, and the highest."""
        ranges: dict[str, tuple[float, float]] = {}
        for _, fit in self._blocks():
            ranges |= fit.process.parameter_ranges()
        return np.array([ranges.get(name, (-np.inf, np.inf)) for name in names]).reshape(-1, 2).T

    def _cannot_be_zero(self, table: pd.DataFrame) -> Array:
        """Mark the rows that are scales, sizes and shapes."""
        names = table.index.get_level_values(-1)
        return names.str.contains(_SIZE) & (self._ranges(names)[0] >= 0)

    def _estimate_table(self, coverage: float, kind: str, lags: int | None) -> pd.DataFrame:
        z_value = special.ndtri(interval_levels(coverage)[1])
        estimate = as_long(self.params_)
        error = as_long(self._uncertainty(kind, lags)[0])
        table = pd.DataFrame({"estimate": estimate, "std_error": error}).dropna(subset="estimate")
        lowest, highest = self._ranges(table.index.get_level_values(-1))
        value = table.estimate.to_numpy()
        margin = z_value * table.std_error.to_numpy()
        # Scales and sizes are estimated far more evenly on the log scale.
        is_size = self._cannot_be_zero(table)
        with np.errstate(all="ignore"):
            lower, upper = (
                np.where(is_size, value * np.exp(side * margin / value), value + side * margin)
                for side in (-1, 1)
            )
        lower, upper = np.maximum(lower, lowest), np.minimum(upper, highest)
        return storable(table.assign(lower=lower, upper=upper))

    def conf_int(
        self, coverage: float = 0.95, cov_type: str = "auto", lags: int | None = None
    ) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` confidence limits of each parameter.

        They stay within its range. Those of a scale or a size are symmetric in its log.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability inside the interval.
        cov_type : {"auto", "classical", "white", "newey-west"}, default "auto"
            The kind of standard error, as in `standard_errors`.
        lags : int, optional
            The Newey-West lags; by default chosen from the number of rows.

        Returns
        -------
        DataFrame
            A row for each parameter.
        """
        self.standard_errors(cov_type, lags)
        table = self._estimate_table(coverage, self._covariance_kind(cov_type, lags), lags)
        return table[["lower", "upper"]]

    def summary(
        self, coverage: float = 0.95, cov_type: str = "auto", lags: int | None = None
    ) -> Summary:
        """Return estimates, standard errors, intervals, tests and fit criteria.

        ``z`` is an estimate over its standard error, and ``p_value`` is two-sided, against zero.
        Both are blank for a scale or a shape that cannot be zero.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability inside the interval.
        cov_type : {"auto", "classical", "white", "newey-west"}, default "auto"
            The kind of standard error, as in `standard_errors`.
        lags : int, optional
            The Newey-West lags; by default chosen from the number of rows.

        Returns
        -------
        Summary
            Text when printed, and HTML in a notebook.
        """
        kind = self._covariance_kind(cov_type, lags)
        title = " ".join(repr(self).split())
        state = self._fitted()
        facts = self._facts(coverage, cov_type, lags)
        if not len(state.history.training.values):
            table = self.params_.to_frame("value")
            return Summary(title, facts, table, ("The parameters were given, not estimated.",))
        fitted = state.stack.covered() if self._estimates.per_series else ()
        totals = {"Observations": self.nobs_, "Log-likelihood": self.loglik_}
        if self.__sklearn_tags__().series_tags.has_criteria:
            totals |= {"AIC": self.aic_, "BIC": self.bic_}
        checks = {"Converged": self.converged_, "Stationary": self.is_stationary_}
        facts |= {name: np.asarray(value)[fitted].sum().item() for name, value in totals.items()}
        facts |= {name: np.asarray(value)[fitted].all().item() for name, value in checks.items()}
        table = self._estimate_table(coverage, kind, lags)
        z = (table.estimate / table.std_error).mask(self._cannot_be_zero(table))
        table = table.assign(z=z, p_value=2 * special.ndtr(-z.abs()))
        notes = [self._interval_note(coverage, kind), *self._caveats(kind, lags)]
        notes += dict.fromkeys(text for _, fit in self._blocks() for _, text in fit.notes)
        if self._estimates.skipped:
            notes.append(f"Skipped: {list_some(list(self._estimates.skipped))}.")
        return Summary(title, facts, table, tuple(notes))

    def _interval_note(self, coverage: float, kind: str) -> str:
        return f"{100 * coverage:g}% intervals from {kind} standard errors."


class AveragedEstimates(Inference):
    """For a model whose process comes with standard errors, and has no likelihood behind them."""

    _is_maximum_likelihood = False

    def _uncertainty(self, kind: str, lags: int | None) -> tuple[Any, Any, Any]:
        if kind != "classical":
            raise ValueError(
                "Shrunk or averaged estimates have no robust standard errors. Leave cov_type out."
            )

        def errors(_: Array, fit: Any) -> list[Any]:
            given = fit.process.std_errors()
            return [given[name] for name in fit.process.parameters()]

        return self._unflagged(errors)

    def _covariance(self, column: int, chosen: Array, kind: str, lags: int | None) -> Array:
        raise ValueError(
            f"{type(self).__name__} has no covariance matrix, since its estimates are shrunk or "
            "averaged. For tests of coefficients, use HAR."
        )


def check_names(names: str | Sequence[str], known: pd.Index) -> list[str]:
    names = list(names) if is_sequence(names) else [str(names)]
    if not names or len(set(names)) < len(names) or not set(names) <= set(known):
        raise ValueError(
            f"names must list different parameters, from {list_some(list(known), 20)}; "
            f"got {names!r}."
        )
    return names


def as_long(named: pd.Series | pd.DataFrame) -> pd.Series:
    """A row for each (series, parameter) of a batch."""
    if isinstance(named, pd.Series):
        return named
    index = pd.MultiIndex.from_product([named.index.to_flat_index(), named.columns])
    return pd.Series(named.to_numpy().ravel(), index)


def _marked(marks: pd.Series | pd.DataFrame) -> list[Any]:
    marks = as_long(marks)
    return marks.index[marks.to_numpy()].tolist()
