"""Impulse responses of a linear model of several series."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.storable import storable
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import check_integer, check_option, draw_seed, interval_levels
from harlearn.base._model import SeriesModel

_N_DRAWS = 1000
_DRAWS_AT_ONCE = 100
#: The most rows in a table of responses.
_MOST_ROWS = 1_000_000


def impacts(covariance: Array, method: str) -> Array:
    """... x shocks x series: what each shock does at once, given the errors' covariance."""
    if method == "cholesky":
        return np.linalg.cholesky(covariance).mT
    return covariance / np.sqrt(covariance.diagonal(0, -2, -1))[..., None]  # Pesaran and Shin


class ImpulseResponses(SeriesModel):
    """Its process has `dynamic_names`, and `responses` for draws of those parameters."""

    @abstractmethod
    def _error_covariance(self) -> Array:
        """Series x series."""

    def _linear_process(self) -> Any:
        return self._blocks()[0][1].process

    def _series_names(self) -> pd.Index:
        layout = self._fitted().history.training.layout.take(self._state.roles.targets)
        return pd.Index(layout.names, tupleize_cols=False)

    def _coefficient_draws(self, cov_type: str, rng: np.random.Generator) -> Array:
        """The estimates, and then draws from their distribution (Krinsky and Robb, 1986)."""
        names = self._linear_process().dynamic_names
        estimates = self.params_[names].to_numpy()[None]
        if self._state.resting is not None:
            return estimates
        covariance = self.covariance(names, cov_type).to_numpy()
        if np.isnan(covariance).any():
            raise ValueError(
                "Some coefficients have no standard errors, so the responses have no bands. See "
                "summary(), and fit a smaller model."
            )
        sizes = np.sqrt(covariance.diagonal())
        values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
        noise = rng.standard_normal((_N_DRAWS, len(names))) * np.sqrt(np.maximum(values, 0))
        return np.vstack([estimates, estimates + noise @ vectors.T * sizes])

    def _covariance_draws(self, rng: np.random.Generator) -> Array:
        """Likewise for the errors' covariance, by a Bayesian bootstrap of the residuals' rows."""
        covariance = self._error_covariance()
        if self._state.resting is not None:
            return covariance[None]
        residuals = self._standardised()
        residuals = residuals[~np.isnan(residuals).any(axis=1)]
        white = np.linalg.qr(residuals)[0] @ np.linalg.cholesky(covariance).T
        draws = [covariance[None]]
        for _ in range(0, _N_DRAWS, _DRAWS_AT_ONCE):
            weights = rng.exponential(size=(_DRAWS_AT_ONCE, len(white)))
            weights /= weights.mean(axis=1, keepdims=True)
            draws.append(np.stack([weights @ (white * each[:, None]) for each in white.T], axis=1))
        return np.concatenate(draws)

    def impulse_response(
        self,
        horizon: int,
        method: str = "unit",
        coverage: float = 0.95,
        *,
        shocks: Columns = None,
        cov_type: str = "auto",
        random_state: Seed = 0,
    ) -> pd.DataFrame:
        """Return how every series answers a shock to each, with confidence bands.

        Parameters
        ----------
        horizon : int
            The last step. Step 0 is that of the shock.
        method : {"unit", "cholesky", "generalized"}, default "unit"
            A shock of 1 to one series alone. Or one of a standard deviation, which at once moves
            the later columns (``"cholesky"``) or all the others (``"generalized"``), as the errors'
            correlation implies. `STARMA` has no such correlation.
        coverage : float, default 0.95
            Of each band, which allows for the error in the estimates. A model made by
            ``from_params`` has no such error.
        shocks : column label or list of them, optional
            The series to shock; by default all.
        cov_type : str, default "auto"
            The kind of covariance behind the bands, as in `standard_errors`.
        random_state : int, generator or None, default 0
            Seeds the draws of parameters behind the bands.

        Returns
        -------
        DataFrame
            ``response``, ``lower`` and ``upper``, for each ``shock``, ``series`` and ``step``.
        """
        names = self._series_names()
        n_steps = check_integer("horizon", horizon) + 1
        check_option("method", method, ("unit", "cholesky", "generalized"))
        levels = interval_levels(coverage)
        layout = self._state.history.training.layout.take(self._state.roles.targets)
        chosen = np.arange(len(names)) if shocks is None else layout.find("shocks", shocks)
        if not 0 < len(chosen) * len(names) * n_steps <= _MOST_ROWS:
            raise ValueError(
                f"{len(chosen):,} shocks x {len(names):,} series x {n_steps:,} steps must make "
                f"1 to {_MOST_ROWS:,} responses. Name some series in shocks=, or shorten horizon."
            )
        rng = np.random.default_rng(draw_seed(random_state))
        draws = self._coefficient_draws(cov_type, rng)
        at_once = None if method == "unit" else impacts(self._covariance_draws(rng), method)

        def answers(shock: int) -> Iterator[Array]:
            unit = np.eye(1, len(names), shock).repeat(len(draws), axis=0)
            first = unit if at_once is None else at_once[:, shock]
            for step in self._linear_process().responses(draws, first, n_steps):
                yield np.vstack([step[0], np.quantile(step, levels, axis=0)])

        table = np.array([list(answers(shock)) for shock in chosen.tolist()])
        index = pd.MultiIndex.from_product(
            [names[chosen], names, range(n_steps)], names=["shock", "series", "step"]
        )
        values = table.transpose(0, 3, 1, 2).reshape(-1, 3)
        return storable(pd.DataFrame(values, index, ["response", "lower", "upper"]).reset_index())


class VarianceDecomposition(ImpulseResponses):
    def variance_decomposition(self, horizon: int, method: str = "generalized") -> pd.DataFrame:
        """Return the share of each series' forecast error variance that is due to each shock.

        Parameters
        ----------
        horizon : int
            The step of the forecast.
        method : {"generalized", "cholesky"}, default "generalized"
            The first does not depend on the order of the columns, and gives the spillover table of
            Diebold and Yilmaz (2012). The second credits what shocks share to the earlier column.

        Returns
        -------
        DataFrame
            Series x shocks. Each row sums to 1.
        """
        names = self._series_names()
        check_option("method", method, ("generalized", "cholesky"))
        process = self._linear_process()
        estimates = np.tile(self.params_[process.dynamic_names], (len(names), 1))
        first = impacts(self._error_covariance(), method)
        steps = process.responses(estimates, first, check_integer("horizon", horizon))
        squares = np.sum([step**2 for step in steps], axis=0).T
        shares = squares / squares.sum(axis=1, keepdims=True)
        return storable(pd.DataFrame(shares, names.rename("series"), names.rename("shock")))
