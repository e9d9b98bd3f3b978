"""The form of a linear model, and the parameters of its errors."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from harlearn._core.typing import Array
from harlearn.base._fit import Note, explosive
from harlearn.base._terms.covariates import idle_covariates
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.seasons import NO_SEASON, Season
from harlearn.distributions import Empirical, ErrorFamily
from harlearn.process import Rows


@dataclass(frozen=True)
class LinearSpec:
    """The form of a linear model. Coefficients are ordered: intercept, lags, covariates, season."""

    lags: Lags
    fit_intercept: bool
    exog_names: tuple[str, ...]
    season: Season = NO_SEASON
    #: Covariates whose coefficients are held at zero.
    idle: tuple[str, ...] = ()

    @property
    def idle_positions(self) -> tuple[int, ...]:
        return tuple(map(self.names.index, self.idle)) if self.idle else ()

    @property
    def n_coefficients(self) -> int:
        n_seasonal = len(self.season.names) if self.season.lengths else 0
        return self.fit_intercept + len(self.lags.lags) + len(self.exog_names) + n_seasonal

    @property
    def explosive_note(self) -> Note:
        offset = (
            "This goes by the lags alone, so a covariate made from the series' own past may offset "
            "them. For quarticity or jumps use RealizedHAR, which needs no future values of them. "
        )
        return explosive(
            offset
            * bool(self.exog_names)
            + "If a spike did this, as is common in a variance, model the logs, or use robust=True "
            "where the model has it. "
        )

    def suited_to(self, rows: Rows) -> Self:
        """Note the idle covariates of rows that start at the first usable one."""
        later = rows.between(self.lags.longest)
        idle = idle_covariates(later.covariates(), later.y, self.exog_names, self.fit_intercept)
        return replace(self, idle=idle) if idle else self

    @property
    def names(self) -> list[str]:
        return (
            ["intercept"] * self.fit_intercept
            + self.lags.names
            + [*self.exog_names, *self.season.names]
        )

    def design(self, filled: Array, rows: Rows) -> Array:
        """Coefficients x rows, for the rows of one complete series after the warm-up."""
        exog = self.season.beside_covariates(rows)
        first = int(self.fit_intercept)
        n_lags = len(self.lags.lags)
        longest = self.lags.longest
        design = np.empty((first + n_lags + exog.shape[1], len(filled) - longest))
        design[:first] = 1
        self.lags.regressors(filled, design[first : first + n_lags])
        if exog.shape[1]:
            design[first + n_lags :] = exog[longest:].T
        return design


def estimated_params(errors: ErrorFamily, has_intercept: bool) -> dict[str, Any]:
    """An intercept takes the place of the errors' location."""
    return {
        parameter.name: getattr(errors, parameter.name)
        for parameter in errors.parameters
        if not (parameter.kind == "location" and has_intercept)
    }


def error_ranges(errors: ErrorFamily) -> dict[str, tuple[float, float]]:
    return {
        p.name: (0.0, np.inf) if p.kind == "scale" else (p.lower, p.upper)
        for p in errors.parameters
    }


def count_shapes(errors: ErrorFamily) -> float:
    """What a smoothed sample's shape is worth in parameters. A family's own are counted by name."""
    return errors.n_shapes if isinstance(errors, Empirical) else 0
