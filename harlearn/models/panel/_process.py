"""The process behind PanelHAR."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from harlearn._core.arrays import first_valid
from harlearn._core.typing import Array
from harlearn.base._terms.lags import Lags, is_stationary
from harlearn.base._volatility.scales import Adaptive
from harlearn.models.har._process import LinearProcess
from harlearn.models.har._spec import count_shapes
from harlearn.process import ModelProcess, Predictive, Rows, Traits
from harlearn.process._components import Components
from harlearn.process._gaps import FillEffects
from harlearn.process._paths import Draws, PathMemory
from harlearn.process._walking import fill_missing


def shared_mean(standardized: Array) -> Array:
    """The mean over the last axis, of the series that have begun."""
    begun = ~np.isnan(standardized)
    with np.errstate(invalid="ignore"):
        return np.where(begun, standardized, 0.0).sum(axis=-1) / begun.sum(axis=-1)


@dataclass(frozen=True, kw_only=True)
class PanelProcess(LinearProcess):
    """A batch, plus windows of the mean of all the standardised series."""

    centre: Array
    #: Infinite for a constant series, which has no part in the shared mean.
    unit: Array
    shared_lags: Lags
    #: Series x shared windows.
    shared_coef: Array
    #: Each series' effective number of parameters.
    effective_count: Array = field(repr=False)
    #: Each series' share of the common coefficients. Older formats did not keep it.
    pooling: Any = None

    @property
    def traits(self) -> Traits:
        shares_scale = isinstance(self.volatility, Adaptive) and self.volatility.is_shared
        is_coupled = bool(self.shared_lags.lags) or shares_scale
        return super().traits._replace(couples_columns=is_coupled)

    @property
    def memory(self) -> int:
        return max(self.spec.lags.lags + self.shared_lags.lags)

    @property
    def reach(self) -> int | None:
        """The share of a shock that all series have in common is measured on the whole past."""
        return None if self.shared_lags.lags else super().reach

    @property
    def weights(self) -> Array:
        return self.coef @ self.spec.lags.matrix(self.memory)

    @property
    def n_estimated(self) -> Array:
        return self.effective_count + count_shapes(self.errors) / len(self.beta)

    @property
    def _shared_weights(self) -> Array:
        """Lags x series."""
        return (self.shared_coef @ self.shared_lags.matrix(self.memory)).T

    @property
    def _shares_of_mean(self) -> Array:
        """For each series, the shared mean's slope in its value."""
        return 1 / self.unit / max(np.isfinite(self.unit).sum(), 1)

    @property
    def is_additive(self) -> bool:
        return not (self.volatility or self.shared_lags.lags)

    def parameters(self) -> dict[str, Any]:
        shared = {f"shared_{lag}": c for lag, c in zip(self.shared_lags.lags, self.shared_coef.T)}
        return dict(zip(self.spec.names, self.beta.T)) | shared | self._error_parameters()

    def is_stationary(self) -> Array:
        """Each series must be so alone, and their mean with the average weights."""
        varying = np.isfinite(self.unit)
        each = self.weights + self._shared_weights.T / self.unit[:, None]
        together = each[varying].mean(axis=0)
        return is_stationary(self.weights) & is_stationary(together)

    def split(self) -> list[ModelProcess]:
        """Each series without its shared terms, to report from."""
        errors = (
            [self.errors] * len(self.beta)
            if self.spread is None
            else map(self.errors.rescaled, self.spread)
        )
        return [
            LinearProcess(self.spec, beta, own, True, self.volatility and self.volatility.column(i))
            for i, (beta, own) in enumerate(zip(self.beta, errors))
        ]

    def _mean_of(self, departures: Array) -> Array:
        return shared_mean((departures / self.unit)[..., np.isfinite(self.unit)])

    def _first_row(self, start: Array) -> int:
        """Where the warm-up begins, given each series' first row."""
        return int(start.min())

    def _backfilled(self, y: Array) -> Array:
        """A late series' first value stands for those before it, so it is forecast at once."""
        start = first_valid(y)
        if start.max() == self._first_row(start):
            return y
        rows = np.arange(len(y))[:, None]
        first = y[np.minimum(start, len(y) - 1), np.arange(y.shape[1])]
        return np.where((rows >= self._first_row(start)) & (rows < start), first, y)

    def filled(self, rows: Rows) -> Array:
        """The rows before a series' first stay blank."""
        if not np.isnan(rows.y).any():
            return rows.y
        known = self._known_part(rows) + self.error_mean
        by_lag = self.weights.T
        shared = self._shared_weights

        def predict(row: int, past: Array) -> Array:
            own = (by_lag * self._backfilled(past[::-1])[::-1]).sum(axis=0)
            return known[row] + own + np.nan_to_num(self._mean_of(past - self.centre)) @ shared

        return fill_missing(rows.y, self.memory, predict)

    def _location(self, rows: Rows, filled: Array) -> Array:
        location = np.full(filled.shape, np.nan)
        own = self.spec.lags
        regressors = own.regressors(self._backfilled(filled)[self.memory - own.longest :])
        settled = location[self.memory :]
        np.einsum("jnk,kj->nk", regressors, self.coef, out=settled)
        settled += self._known_part(rows.between(self.memory))
        if self.shared_lags.lags:
            settled += self._shared_part(filled)
        start = first_valid(filled)
        last_unknown = np.maximum(start, self._first_row(start) + self.memory - 1)
        location[np.arange(len(filled))[:, None] <= last_unknown] = np.nan
        return location

    def _shared_part(self, filled: Array) -> Array:
        """Rows x series, after the warm-up."""
        recent = filled[self.memory - self.shared_lags.longest :]
        mean = np.nan_to_num(self._mean_of(recent - self.centre))
        return self.shared_lags.regressors(mean).T @ self.shared_coef.T

    def components(self, rows: Rows) -> Components:
        """The shared windows count as neighbours."""
        shared = np.zeros(rows.y.shape)
        if self.shared_lags.lags:
            shared[self.memory :] = self._shared_part(self.filled(rows))
        return super().components(rows)._replace(neighbors=shared)

    def mean_path(self, rows: Rows, horizon: int) -> Array:
        rows = rows.recent(self.memory, horizon)
        return self._location(rows, self.filled(rows))[-horizon:] + self.error_mean

    def fill_effects(self, rows: Rows, step: Predictive) -> FillEffects:
        """A filled-in value enters its own series' windows, and the shared mean too."""
        return FillEffects(self.weights.T + self._shared_weights * self._shares_of_mean)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        """Shared windows and late starts need each origin to be walked."""
        return ModelProcess.rolling(self, rows, origins, steps, draws, levels)

    def carried(self, surprises: PathMemory) -> Array:
        carried = super().carried(surprises)
        if self.shared_lags.lags:
            length = min(len(surprises), self.shared_lags.longest)
            shares = self._shares_of_mean
            means = np.array([surprises.lag(lag + 1) @ shares for lag in range(length)])
            if np.isnan(means).any():  # some series have not begun
                means = np.array([self._mean_of(surprises.lag(lag + 1)) for lag in range(length)])
            carried += means.T @ self._shared_weights[:length]
        return carried


class UninformativeProcess(PanelProcess):
    """Constant and very short series. They are forecast from their first value on."""

    def _first_row(self, start: Array) -> int:
        return 0

    def is_stationary(self) -> Array:
        return is_stationary(self.weights)

    def filled(self, rows: Rows) -> Array:
        filled = LinearProcess.filled(self, replace(rows, y=self._backfilled(rows.y)))
        return np.where(np.arange(len(filled))[:, None] < first_valid(rows.y), np.nan, filled)
