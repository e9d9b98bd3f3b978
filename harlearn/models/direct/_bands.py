"""The regression of one band of steps ahead."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from harlearn._core.typing import Array
from harlearn.models.direct._inputs import Queries
from harlearn.models.direct._past import Inputs, InputSpec
from harlearn.models.direct._regression import (
    FARTHEST,
    LeastAbsolute,
    Outcomes,
    design_effect,
    fit_least_absolute,
    mean_error,
)

#: The ridge on a covariate's own effect is at most this many cases: it is as clear at any step,
#: however little the past then says.
_EFFECT_RIDGE = 3.0
#: That on an anomaly is this many: it is too rare for cross-validation to judge.
_ANOMALY_RIDGE = 30.0


@dataclass(frozen=True)
class Band:
    #: The steps that it is fitted to. Each training origin is given one of them at random.
    first: int
    last: int
    #: The weights of the plain guesses, whose errors the regression predicts.
    blend: Array
    regression: LeastAbsolute
    #: The mean size of its errors, in usual changes.
    error: float
    #: The share of a series' drift that still went on over these steps.
    carry: float
    #: How much of the regression's own variance its errors on left-out folds already show.
    usual_variance: float

    @property
    def middle(self) -> float:
        return (self.first + self.last) / 2


@dataclass(frozen=True)
class Forecasts:
    """The linear fit's forecasts, in usual changes. Every field has one on its last axis."""

    #: The middle step of the band.
    ahead: Array
    prediction: Array
    #: The band's mean error.
    error: Array
    #: Everything that is known of the forecast, by name.
    inputs: Inputs

    @classmethod
    def joined(cls, parts: list[Self], order: Array) -> Self:
        arrays = (np.concatenate(each)[order] for each in zip(*(p._arrays for p in parts)))
        ahead, prediction, error, *inputs = arrays
        return cls(ahead, prediction, error, dict(zip(parts[0].inputs, inputs)))

    @property
    def _arrays(self) -> list[Array]:
        return [self.ahead, self.prediction, self.error, *self.inputs.values()]

    def table(self, names: tuple[str, ...] | list[str]) -> Array:
        """Forecasts x names."""
        return np.array([self.inputs[name] for name in names]).T


def inputs_of(queries: Queries, base: Array, has_regressor: bool) -> tuple[Inputs, Inputs]:
    """The linear fit's inputs, and all of them."""
    linear = queries.of_series(base)
    linear |= queries.of_covariates() if has_regressor else queries.of_curved_covariates()
    return linear, linear | queries.context | queries.labels()


def _limits(spec: InputSpec, names: list[str]) -> Array:
    """The least and the most of each input's penalty."""
    is_anomaly = np.isin(names, [f"{cycle.name}_anomaly" for cycle in spec.cycles])
    most = np.array([_EFFECT_RIDGE if n.endswith(("_ahead", "_level")) else np.inf for n in names])
    return np.where(is_anomaly, _ANOMALY_RIDGE, [np.zeros(len(names)), most])


def _blend(errors: Array, weight: Array, n_alike: float, last_value: Array) -> Array:
    """Tempered likelihood weights for guesses x cases of errors, of which so many count as one.

    A seasonal guess is the last value until a season has passed. Its prior weight is the share of
    cases that tested it, so a wave that was seen once is not taken for a season.
    """
    losses = np.minimum(np.abs(errors), FARTHEST) @ weight + 1e-9
    is_own = errors != last_value
    is_own[np.argmin(is_own.any(axis=1))] = True  # the last value itself comes before its copies
    prior = np.log(is_own.mean(axis=1) + 1e-9)
    return special.softmax(prior - 0.5 * errors.shape[1] / n_alike * np.log(losses))


def _carry(changes: Array, drifts: Array, weight: Array) -> float:
    shares = np.linspace(0, 1, 11)
    return float(shares[np.argmin(np.abs(changes - shares[:, None] * drifts) @ weight)])


def fit_band(
    span: tuple[int, int],
    queries: Queries,
    observed: Outcomes,
    overlap: float,
    first_error: float,
    has_regressor: bool,
) -> tuple[Band, Forecasts, Array, float]:
    """`observed` has the values that came. Also return the forecasts that left out their fold,
    the targets of those, and how many independent errors they are worth."""
    middle = sum(span) / 2
    guesses = np.array(list(queries.guesses.values()))
    errors = (observed.target - guesses) / queries.scale
    date = queries.row + queries.step
    # Series that move together are so many copies of one example.
    n_copies = design_effect(errors[-1], observed.weight, date)
    # Neighbouring origins share only what their errors have beyond those of the first step.
    lasting = max(1 - (first_error / min(map(mean_error, errors))) ** 2, 0)
    blend = _blend(
        errors,
        observed.weight,
        (1 + lasting * (overlap - 1)) * n_copies,
        errors[list(queries.guesses).index("last_value")],
    )
    target = blend @ errors
    linear, named = inputs_of(queries, blend @ guesses, has_regressor)
    inputs = np.array(list(linear.values())).T
    limits = _limits(queries.spec, list(linear))
    outcomes = replace(observed, target=target)
    fitted, unseen = fit_least_absolute(inputs, outcomes, n_copies, overlap, limits)
    n_copies = design_effect(target - unseen, observed.weight, date)
    error = mean_error(target - unseen)
    if has_regressor:
        # It gets each covariate's own effect to learn, so that its constraints hold for the sum.
        is_effect = np.isin(list(linear), [f"{name}_ahead" for name in queries.spec.exog_names])
        unseen -= inputs @ (fitted.coef * is_effect)
        fitted = replace(fitted, coef=fitted.coef * ~is_effect)
    carry = _carry(errors[-1], linear["drift"], observed.weight)
    band = Band(*span, blend, fitted, error, carry, fitted.variance(inputs).mean() / n_copies)
    ones = np.ones(len(target))
    forecasts = Forecasts(middle * ones, unseen, error * ones, named)
    return band, forecasts, target, len(target) / overlap / n_copies
