"""Posteriors in the coordinates that the sampler moves in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from harlearn._core.typing import Array
from harlearn.base._terms.lags import is_stationary
from harlearn.base._terms.regression import Regression
from harlearn.distributions import (
    ErrorFamily,
    ExponentialPower,
    Normal,
    SkewExponentialPower,
    SkewNormal,
)
from harlearn.models.bayes._metropolis import run_chain
from harlearn.models.har._spec import estimated_params

POWER_FAMILIES = (Normal, ExponentialPower, SkewNormal, SkewExponentialPower)
#: The intercept's prior is uniform within this of zero.
INTERCEPT_LIMIT = 1000.0


@dataclass(frozen=True)
class Target(ABC):
    """A point is the regression coefficients, then one coordinate for each error parameter."""

    regression: Regression
    #: Coefficients x lags: maps coefficients to the AR weights that must be stationary.
    to_weights: Array
    errors: ErrorFamily

    @property
    def error_names(self) -> list[str]:
        return list(estimated_params(self.errors, has_intercept=True))

    def is_allowed(self, beta: Array) -> Array:
        return is_stationary(beta @ self.to_weights) & (np.abs(beta[..., 0]) < INTERCEPT_LIMIT)

    @abstractmethod
    def error_start(self, scale: float) -> Array: ...

    @abstractmethod
    def run_chain(self, *arguments: Any) -> None: ...

    @abstractmethod
    def to_draws(self, points: Array) -> Array:
        """Turn points into rows of coefficients and error parameters."""


class PowerTarget(Target):
    """Ryu and Kim's model and priors, compiled."""

    @property
    def _shape_flags(self) -> tuple[bool, bool]:
        return "skew" in self.errors.params, "power" in self.errors.params

    def error_start(self, scale: float) -> Array:
        return np.append(np.log(scale), np.zeros(sum(self._shape_flags)))

    def run_chain(self, *arguments: Any) -> None:
        from harlearn.models.bayes._kernels import power_chain

        design = np.array(self.regression.design.T, order="C")
        target = np.array(self.regression.target)
        power_chain(
            (design, target, self.to_weights, *self._shape_flags, INTERCEPT_LIMIT), *arguments
        )

    def to_draws(self, points: Array) -> Array:
        from harlearn.models.bayes._kernels import unpack_all

        n_beta = len(self.to_weights)
        values = unpack_all(np.ascontiguousarray(points), n_beta, *self._shape_flags)
        kept = np.array([False, True, *self._shape_flags])
        return np.column_stack([values[:, 0], points[:, 1:n_beta], values[:, kept]])


class FamilyTarget(Target):
    """Any other family, through its own `logpdf`.

    Each scale has the paper's prior. Each shape is uniform over its range, on the log scale if
    that is positive, and standard Cauchy if it is unbounded.
    """

    def _error_values(self, coordinates: Array) -> tuple[dict[str, Any], Any]:
        """The error parameters, and their log prior in these coordinates."""
        values = {p.name: 0.0 for p in self.errors.parameters}
        log_prior = 0.0
        free = (p for p in self.errors.parameters if p.kind != "location")
        for parameter, x in zip(free, coordinates.T):
            if parameter.kind == "scale":
                values[parameter.name] = np.exp(x)
                log_prior += 2 * x - 2 * np.logaddexp(0, 2 * x)
            elif np.isinf(parameter.upper - parameter.lower):
                values[parameter.name] = np.exp(x) if parameter.is_positive else np.sinh(x)
                log_prior -= np.logaddexp(x, -x)
            else:
                ends = np.array([parameter.lower, parameter.upper])
                low, high = np.log(ends) if parameter.is_positive else ends
                value = low + (high - low) * special.expit(x)
                values[parameter.name] = np.exp(value) if parameter.is_positive else value
                log_prior += special.log_expit(x) + special.log_expit(-x)
        return values, log_prior

    def error_start(self, scale: float) -> Array:
        free = (p for p in self.errors.parameters if p.kind != "location")
        return np.array([np.log(scale) if p.kind == "scale" else 0.0 for p in free])

    def _log_posterior(self, point: Array, _: None) -> float:
        beta, coordinates = np.split(point, [len(self.to_weights)])
        if np.abs(coordinates).max() > 100 or not self.is_allowed(beta):
            return -np.inf
        values, log_prior = self._error_values(coordinates)
        total = self.errors.with_params(**values).logpdf(self.regression.residuals(beta)).sum()
        return float(total + log_prior) if np.isfinite(total) else -np.inf

    def run_chain(self, *arguments: Any) -> None:
        with np.errstate(all="ignore"):
            run_chain(self._log_posterior, None, *arguments)

    def to_draws(self, points: Array) -> Array:
        beta, coordinates = np.split(points, [len(self.to_weights)], axis=1)
        values = self._error_values(coordinates)[0]
        return np.column_stack([beta, *(values[name] for name in self.error_names)])


def make_target(regression: Regression, to_weights: Array, errors: ErrorFamily) -> Target:
    kind = PowerTarget if type(errors) in POWER_FAMILIES else FamilyTarget
    return kind(regression, to_weights, errors)
