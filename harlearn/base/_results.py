"""The reporting half of the estimator contract: fitted attributes, standard errors, summary."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from harlearn._core.typing import Array, Data
from harlearn._core.validation import interval_levels, list_some
from harlearn.base._contract import SeriesContract
from harlearn.base._fit import Block, Fit
from harlearn.base._summary import Summary
from harlearn.exceptions import BoundaryWarning, warn
from harlearn.process import Curvature, ModelProcess, Rows
from harlearn.process._inference import check_covariance, standard_errors

_SIZE = r"(?:^|: )(?:scale(?:_left|_right)?|size|df|nu|tau|power|omega)$"


@dataclass(frozen=True)
class Estimates:
    blocks: tuple[Block, ...]
    #: Whether there are several independent series, so that attributes get a series axis.
    per_series: bool = False
    #: Why each skipped series could not be fitted.
    skipped: dict[Hashable, str] = field(default_factory=dict)
    #: Results worked out on first use. They are not saved.
    cache: dict[Any, Any] = field(default_factory=dict, compare=False)
    #: How much each training row counted; None for all alike.
    weights: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "cache": {}}


class Results(SeriesContract):
    """With several independent series, each attribute gains a leading series axis."""

    _estimates: Estimates

    def _blocks(self) -> tuple[Block, ...]:
        self._fitted()
        return self._estimates.blocks

    def _series_index(self) -> pd.Index:
        return self._state.history.training.layout.take(self._state.roles.targets).column_index()

    def _fitted_rows(self) -> Rows:
        """The training rows as the fit saw them."""
        rows = replace(self._training_rows(), weights=self._estimates.weights)
        if not any(fit.replaced for _, fit in self._blocks()):
            return rows
        y = np.array(rows.y)
        for columns, fit in self._blocks():
            row, column, values = fit.replaced
            y[row, columns[column]] = values
        return replace(rows, y=y)

    def _outliers(self) -> Data:
        return self._wrap_training(self._training_rows().y - self._fitted_rows().y)

    def _gather(
        self, read: Callable[[Fit], Any], blank: float = np.nan, blocks: Sequence[Block] = ()
    ) -> Any:
        """Collect a value from each fit. A skipped series gets `blank`."""
        blocks = blocks or self._blocks()
        if not self._estimates.per_series:
            value = np.array(read(blocks[0][1]))
            return value if value.ndim else value.item()
        values = [np.asarray(read(fit)) for _, fit in blocks]
        shapes = [value.shape[fit.process.is_batch :] for value, (_, fit) in zip(values, blocks)]
        gathered = np.full((self._state.stack.width, *max(shapes)), blank)
        for (columns, _), value, shape in zip(blocks, values, shapes):
            place: Any = (columns, *map(slice, shape))
            gathered[place] = value
        return gathered

    def _attribute(self, read: Callable[[Any], Any], blank: float = np.nan) -> Any:
        return self._gather(lambda fit: read(fit.process), blank)

    def _named(self, parts: list[tuple[Array, dict[str, Any]]], blank: float = np.nan) -> Any:
        """A Series by parameter, or a DataFrame of series x parameters."""
        if not self._estimates.per_series:
            return pd.Series(parts[0][1], dtype=type(blank))
        table: dict[str, Array] = {}
        for columns, values in parts:
            for name, value in values.items():
                if name not in table:
                    table[name] = np.full(self._state.stack.width, blank)
                table[name][columns] = value
        return pd.DataFrame(table, index=self._series_index())

    def _each_series(self) -> list[tuple[Array, ModelProcess]]:
        """Each independent process, with its columns."""
        return [
            (columns[[position]] if fit.process.is_batch else columns, process)
            for columns, fit in self._blocks()
            for position, process in enumerate(fit.process.split())
        ]

    def _each(self, read: Callable[[Any], Any]) -> Any:
        """Collect an object from each process: a list for a batch, with None where skipped."""
        values = {int(columns[0]): read(process) for columns, process in self._each_series()}
        if not self._estimates.per_series:
            return next(iter(values.values()))
        return [values.get(column) for column in range(self._state.stack.width)]

    def _criterion(self, read: Callable[[Fit], Any], blank: float = np.nan) -> Any:
        rows = self._training_rows()
        cache = self._estimates.cache
        if "scored" not in cache:
            cache["scored"] = [
                (own, fit.scored(rows.columns(own)) if fit.loglik is None else fit)
                for own, fit in self._blocks()
            ]
        return self._gather(read, blank, cache["scored"])

    def _information(self, read: Callable[[Fit], Any]) -> Any:
        if not self.__sklearn_tags__().series_tags.has_criteria:
            raise AttributeError(
                f"{type(self).__name__} maximises no likelihood, so it has no AIC or BIC. Compare "
                "it with backtest."
            )
        return self._criterion(read)

    def count_parameters(self) -> float:
        """Return how many parameters were estimated, over all the series, as ``aic_`` counts them.

        Returns
        -------
        float
            Shrunk and smoothed estimates count as fractions.
        """
        return float(np.sum(self._criterion(lambda fit: fit.process.n_estimated, 0.0)))

    @property
    def params_(self) -> Any:
        """The estimates, as a named Series."""
        return self._named([(columns, fit.process.parameters()) for columns, fit in self._blocks()])

    @property
    def loglik_(self) -> Any:
        """The log-likelihood."""
        return self._criterion(lambda fit: fit.loglik)

    @property
    def nobs_(self) -> Any:
        """The number of observations in the likelihood."""
        return self._criterion(lambda fit: fit.nobs, 0)

    @property
    def aic_(self) -> Any:
        """Akaike's criterion, counting every estimated parameter."""
        return self._information(lambda fit: 2 * (fit.process.n_estimated - fit.loglik))

    @property
    def bic_(self) -> Any:
        """The Bayesian information criterion, counting every estimated parameter."""
        return self._information(
            lambda fit: fit.process.n_estimated * np.log(fit.nobs) - 2 * fit.loglik
        )

    @property
    def converged_(self) -> Any:
        """Whether estimation converged."""
        return self._gather(lambda fit: fit.converged, False)

    @property
    def is_stationary_(self) -> Any:
        """Whether the fitted recursion is stationary."""
        return self._attribute(lambda process: process.is_stationary(), False)

    @property
    def skipped_(self) -> dict[Hashable, str]:
        """The series left out under ``on_error="skip"``, each with the reason."""
        self._fitted()
        return dict(self._estimates.skipped)

    def _uncertainty(self, kind: str, lags: int | None) -> tuple[Any, Any, Any]:
        """Return standard errors, boundary flags, and which errors are undefined."""
        rows = self._fitted_rows()
        cache = self._estimates.cache
        if (kind, lags) not in cache:
            errors = []
            flags = []
            undefined = []
            for columns, process in self._each_series():
                curvature: Curvature = process.curvature(rows.columns(columns))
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

    def _given_errors(
        self, kind: str, read: Callable[[Any, Array], dict[str, Any]]
    ) -> tuple[Any, Any, Any]:
        """As `_uncertainty`, for shrunk or averaged estimates that come with their errors."""
        if kind != "classical":
            raise ValueError(
                "Shrunk or averaged estimates have no robust standard errors. Leave cov_type out."
            )
        errors = [(columns, read(fit.process, columns)) for columns, fit in self._blocks()]
        nowhere = self._named([(own, dict.fromkeys(named, False)) for own, named in errors], False)
        return self._named(errors), nowhere, nowhere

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

    def standard_errors(self, cov_type: str = "classical", lags: int | None = None) -> Any:
        """Return standard errors, labelled like ``params_``.

        Parameters
        ----------
        cov_type : {"classical", "white", "newey-west"}
            From the information matrix (also ``"information"``); robust to the wrong error
            distribution (also ``"sandwich"``); or robust to autocorrelation too.
        lags : int, optional
            The Newey-West lags. By default ``4 (n / 100) ** (2 / 9)``. Where a model has
            ``aggregate``, every kind is Newey-West, with at least twice that many lags by default.

        Returns
        -------
        Series or DataFrame
            NaN for an estimate on a bound.
        """
        kind = check_covariance(cov_type, lags)
        for caveat in self._caveats(kind, lags):
            warn(caveat, BoundaryWarning)
        return self._uncertainty(kind, lags)[0].copy()

    @property
    def bse_(self) -> Any:
        """Classical standard errors. See `standard_errors` for robust ones."""
        return self.standard_errors()

    @property
    def at_boundary_(self) -> Any:
        """Which estimates are on the edge of their range, labelled like ``params_``."""
        return self._uncertainty("classical", None)[1].copy()

    def _estimate_table(self, coverage: float, kind: str, lags: int | None) -> pd.DataFrame:
        z_value = special.ndtri(interval_levels(coverage)[1])
        estimate = as_long(self.params_)
        error = as_long(self._uncertainty(kind, lags)[0])
        table = pd.DataFrame({"estimate": estimate, "std_error": error}).dropna(subset="estimate")
        ranges: dict[str, tuple[float, float]] = {}
        for _, fit in self._blocks():
            ranges |= fit.process.parameter_ranges()
        names = table.index.get_level_values(-1)
        lowest, highest = np.array([ranges.get(name, (-np.inf, np.inf)) for name in names]).T
        value = table.estimate.to_numpy()
        margin = z_value * table.std_error.to_numpy()
        # Scales and sizes are estimated far more evenly on the log scale.
        is_size = names.str.contains(_SIZE) & (lowest >= 0)
        with np.errstate(all="ignore"):
            lower, upper = (
                np.where(is_size, value * np.exp(side * margin / value), value + side * margin)
                for side in (-1, 1)
            )
        return table.assign(lower=np.maximum(lower, lowest), upper=np.minimum(upper, highest))

    def conf_int(
        self, coverage: float = 0.95, cov_type: str = "classical", lags: int | None = None
    ) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` confidence limits of each parameter.

        They stay within its range. Those of a scale or a size are symmetric in its log.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability inside the interval.
        cov_type : {"classical", "white", "newey-west"}, default "classical"
            The kind of standard error, as in `standard_errors`.
        lags : int, optional
            The Newey-West lags; by default chosen from the number of rows.

        Returns
        -------
        DataFrame
            A row for each parameter.
        """
        self.standard_errors(cov_type, lags)
        table = self._estimate_table(coverage, check_covariance(cov_type, lags), lags)
        return table[["lower", "upper"]]

    def summary(
        self, coverage: float = 0.95, cov_type: str = "classical", lags: int | None = None
    ) -> Summary:
        """Return estimates, standard errors, intervals and fit criteria.

        ``cov_type`` and ``lags`` are as in `standard_errors`.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability inside the interval.
        cov_type : {"classical", "white", "newey-west"}, default "classical"
            The kind of standard error, as in `standard_errors`.
        lags : int, optional
            The Newey-West lags; by default chosen from the number of rows.

        Returns
        -------
        Summary
            Text when printed, and HTML in a notebook.
        """
        kind = check_covariance(cov_type, lags)
        title = " ".join(repr(self).split())
        state = self._fitted()
        targets = state.history.training.layout.take(state.roles.targets)
        facts: dict[str, Any] = {"Series": list_some(targets.labels)} if targets.labels else {}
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
        notes = [self._interval_note(coverage, kind), *self._caveats(kind, lags)]
        notes += dict.fromkeys(text for _, fit in self._blocks() for _, text in fit.notes)
        if self._estimates.skipped:
            notes.append(f"Skipped: {list_some(list(self._estimates.skipped))}.")
        return Summary(title, facts, table, tuple(notes))

    def _interval_note(self, coverage: float, kind: str) -> str:
        return f"{100 * coverage:g}% intervals from {kind} standard errors."


def as_long(named: pd.Series | pd.DataFrame) -> pd.Series:
    """A row for each (series, parameter) of a batch."""
    if isinstance(named, pd.Series):
        return named
    index = pd.MultiIndex.from_product([named.index.to_flat_index(), named.columns])
    return pd.Series(named.to_numpy().ravel(), index)


def _marked(marks: pd.Series | pd.DataFrame) -> list[Any]:
    marks = as_long(marks)
    return marks.index[marks.to_numpy()].tolist()
