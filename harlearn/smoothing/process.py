"""The process behind ExponentialSmoothing."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harlearn._arrays import first_valid, inner_missing
from harlearn._typing import Array
from harlearn.distributions import Normal
from harlearn.process import DirectProcess, Predictive, Rows, Shifted, Traits
from harlearn.regressors.seasons import Season
from harlearn.smoothing.filtering import Settings, predictions
from harlearn.volatility.scales import decayed_sums

#: The changing scale remembers about this many rows, or three seasons if that is more.
_REMEMBERED = 20
#: In it, the usual scale always counts as this many rows, so a calm spell cannot end in certainty.
_USUAL_ROWS = 2.0


def phases_of(season: Season, rows: Rows) -> list[Array]:
    """For each length, which of its steps each row is. A length need not be whole."""
    return [
        (season.places(rows, length) % length * round(length) / length + 1e-9).astype(int)
        % round(length)
        for length in season.lengths
    ]


def drifting_phases(season: Season, rows: Rows) -> Array:
    """Only the shortest season drifts."""
    return next(iter(phases_of(season, rows)), np.zeros(len(rows.y), int))


def known_part(season: Season, profiles: tuple[Array, ...], coef: Array, rows: Rows) -> Array:
    """Rows x series of the covariates' effects and the seasons' usual ones."""
    known = np.einsum("nsk,sk->ns", rows.covariates(), coef) + np.zeros(rows.y.shape)
    for profile, phases in zip(profiles, phases_of(season, rows)):
        known += profile[phases]
    return known


@dataclass(frozen=True)
class SmoothingProcess(DirectProcess):
    """Every table has the series on its last axis, but for `exog_coef`."""

    settings: Settings
    #: Candidates x series.
    weights: Array = field(repr=False)
    level: Array
    trend: Array
    season: Season
    profiles: tuple[Array, ...]
    exog_names: tuple[str, ...]
    #: Series x covariates.
    exog_coef: Array
    exog_errors: Array
    variance: Array
    n_values: Array
    #: How many parameters each series' fit is worth.
    n_spent: Array
    has_changing_scale: bool
    has_uncertainty: bool
    #: Whether results are reported with a series axis.
    has_many: bool = False

    @property
    def traits(self) -> Traits:
        return Traits(has_light_tails=True, couples_columns=False, allows_for_gaps=True)

    @property
    def memory(self) -> int:
        return 1

    @property
    def is_batch(self) -> bool:
        return self.has_many

    def reported(self, values: Array) -> Any:
        """`values` has the series on its first axis."""
        return values if self.has_many else values[0]

    @property
    def n_estimated(self) -> Any:
        return self.reported(self.n_spent + 1)

    def _candidates(self) -> dict[str, Array]:
        named = vars(self.settings)
        return {name: values for name, values in named.items() if values.any()}

    def parameters(self) -> dict[str, Any]:
        means = {name: values @ self.weights for name, values in self._candidates().items()}
        means |= dict(zip(self.exog_names, self.exog_coef.T)) | {"scale": np.sqrt(self.variance)}
        return {name: self.reported(values) for name, values in means.items()}

    def std_errors(self) -> dict[str, Any]:
        """A setting's is its spread over the weighted candidates."""
        errors = {
            name: np.sqrt(((values[:, None] - values @ self.weights) ** 2 * self.weights).sum(0))
            for name, values in self._candidates().items()
        }
        errors |= dict(zip(self.exog_names, self.exog_errors.T))
        errors["scale"] = np.sqrt(self.variance / (2 * self.n_values))
        return {name: self.reported(values) for name, values in errors.items()}

    def parameter_ranges(self) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(vars(self.settings), (0.0, 1.0)) | super().parameter_ranges()

    def is_stationary(self) -> Any:
        return self.reported(np.zeros(len(self.level), bool))

    def overflow_cause(self) -> None:
        """It cannot explode."""

    @property
    def _length(self) -> int:
        return round(min(self.season.lengths, default=1))

    def _ages(self, y: Array) -> Array:
        """The steps since the last value. A closed gap's age fades as the level catches up."""
        missing = inner_missing(y)
        kept = (1 - self.settings.smoothing_level) ** 2 @ self.weights
        ages = np.zeros(y.shape)
        for row in range(int(first_valid(np.where(missing, 1.0, np.nan)).min()), len(y) - 1):
            ages[row + 1] = np.where(missing[row], ages[row] + 1, ages[row] * kept)
        return ages

    def _growth(self, ages: Array) -> Array:
        """The variance over that of one step."""
        n_steps = int(ages.max()) + 2
        squares = self.settings.responses(n_steps, self._length) ** 2
        table = (1 + np.cumsum(squares, axis=0) - squares) @ self.weights
        if self.has_uncertainty:
            # The fitted season is off at every step, and a slight drift could have gone unseen.
            table += np.minimum((self.n_spent - 1) / self.n_values, 1)
            of_level = self.settings.smoothing_level**2 @ self.weights
            table += np.arange(1, n_steps + 1)[:, None] ** 2 * of_level / self.n_values
        whole = ages.astype(int)
        low, high = (np.take_along_axis(table, whole + step, axis=0) for step in (0, 1))
        return low + (ages - whole) * (high - low)

    def _variances(self, squares: Array) -> Array:
        """Of one step, from the squared errors above each row."""
        variances = self.variance
        if self.has_changing_scale:
            decay = 1 - 1 / max(_REMEMBERED, 3 * self._length)
            total, count = (
                decayed_sums(values[:-1], decay, 0.0)
                for values in (np.nan_to_num(squares), ~np.isnan(squares) * 1.0)
            )
            variances = (total + _USUAL_ROWS * variances) / (count + _USUAL_ROWS)
        if not self.has_uncertainty:
            return variances
        # Training errors are too small by what was fitted to them, and few are themselves in doubt.
        n_spare = np.maximum(self.n_values - self.n_spent, np.maximum(self.n_values / 2, 1))
        return variances * self.n_values / n_spare * (1 + 2 / n_spare)

    def one_step(self, rows: Rows) -> Shifted:
        known = known_part(self.season, self.profiles, self.exog_coef, rows)
        y = rows.y - known
        ages = self._ages(y)
        late_rows = set(np.flatnonzero((ages >= 1).any(axis=1)).tolist())
        means = np.full(y.shape, np.nan)
        disagreement = np.zeros(y.shape)
        phases = drifting_phases(self.season, rows)
        for row, each, _ in predictions(self.settings, y, phases, self.level, self.trend):
            means[row] = np.einsum("ks,ks->s", self.weights, each)
            if row in late_rows:
                disagreement[row] = np.einsum("ks,ks->s", self.weights, (each - means[row]) ** 2)
        # The first level was read off the first values, so the first has no prediction.
        means[np.arange(len(y))[:, None] <= first_valid(y)] = np.nan
        growth = self._growth(ages)
        variances = growth * self._variances((y - means) ** 2 / growth * growth[:1])
        return Shifted(means + known, Normal(), np.sqrt(variances + disagreement * (ages >= 1)))

    def each_step(self, rows: Rows, horizon: int) -> Shifted:
        return self.one_step(rows).take(slice(-horizon, None))

    def lasting_shares(self, steps: Predictive) -> Array:
        """Those that would make the variance grow as it does."""
        variance = np.nan_to_num(steps.variance(), nan=1.0)
        return np.sqrt(np.maximum(np.diff(variance, axis=0, prepend=0), 0) / variance[0])
