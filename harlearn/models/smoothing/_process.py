"""The process behind ExponentialSmoothing."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harlearn._core.arrays import first_valid, inner_missing
from harlearn._core.typing import Array
from harlearn.base._terms.seasons import Season
from harlearn.base._volatility.scales import decayed_sums
from harlearn.distributions import Normal
from harlearn.models.smoothing._filtering import Settings, Smoother
from harlearn.process import DirectProcess, Predictive, Rows, Shifted, Traits
from harlearn.process._components import Components
from harlearn.process._direct import by_step
from harlearn.process._paths import Draws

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
        low, high = (table[whole + step, np.arange(table.shape[1])] for step in (0, 1))
        return low + (ages - whole) * (high - low)

    def _variances(self, squares: Array, origins: Array, horizon: int) -> Array:
        """Steps x origins x series, of one step, from the squared errors above each origin."""
        variances = self.variance
        if self.has_changing_scale:
            decay = 1 - 1 / max(_REMEMBERED, 3 * self._length)
            is_seen = ~np.isnan(squares)
            sums = decayed_sums(np.stack([np.where(is_seen, squares, 0), is_seen], 1), decay, 0.0)
            faded = decay ** np.arange(horizon)[:, None, None]
            total, count = faded * sums[origins, 0], faded * sums[origins, 1]
            variances = (total + _USUAL_ROWS * variances) / (count + _USUAL_ROWS)
        if not self.has_uncertainty:
            return variances
        # Training errors are too small by what was fitted to them, and few are themselves in doubt.
        n_spare = np.maximum(self.n_values - self.n_spent, np.maximum(self.n_values / 2, 1))
        return variances * self.n_values / n_spare * (1 + 2 / n_spare)

    def _smoother(self, rows: Rows, y: Array) -> Smoother:
        phases = drifting_phases(self.season, rows)
        return Smoother(self.settings, y, phases, self.level, self.trend)

    def _weighted(self, each: Array) -> Array:
        """The mean over the candidates, which are on the axis before the series."""
        return np.einsum("ks,...ks->...s", self.weights, each)

    def _from_origins(self, rows: Rows, origins: Array, horizon: int) -> Shifted:
        """Its rows are each origin's first step, then each one's second, and so on."""
        known = known_part(self.season, self.profiles, self.exog_coef, rows)
        y = rows.y - known
        steps = np.arange(horizon)[:, None]
        targets = np.minimum(origins + steps, len(y) - 1)
        ages = self._ages(y)
        later_ages = ages[origins] + steps[..., None]
        first = np.full(y.shape, np.nan)
        # More than a step ahead, as after a gap, the candidates' disagreement adds to the variance.
        further, disagreement = np.zeros((2, *later_ages.shape))
        after_gaps, follows_gap = np.zeros(y.shape), ages.max(axis=1) >= 1
        smoother = self._smoother(rows, y)

        def run_to(stop: int) -> None:
            for block, each, _ in smoother.up_to(stop):
                first[block] = self._weighted(each)
                far = follows_gap[block]
                after_gaps[block][far] = self._weighted((each[far] - first[block][far, None]) ** 2)

        for place in np.argsort(origins).tolist() if horizon > 1 else ():
            run_to(origins[place])
            each = smoother.forecast(targets[:, place])
            means = self._weighted(each)
            further[:, place] = means - means[0]
            disagreement[:, place] = self._weighted((each - means[:, None]) ** 2)
        run_to(len(y))
        disagreement[0] = after_gaps[origins]
        # The first level was read off the first values, so the first has no prediction.
        first[np.arange(len(y))[:, None] <= first_valid(y)] = np.nan
        growth = self._growth(np.concatenate([ages, *later_ages]))
        squares = (y - first) ** 2 / growth[: len(y)] * growth[:1]
        of_one_step = self._variances(squares, origins, horizon)
        variances = growth[len(y) :].reshape(further.shape) * of_one_step
        means = first[origins] + further + known[targets]
        spreads = np.sqrt(variances + disagreement * (later_ages >= 1))
        return Shifted(np.concatenate(means), Normal(), np.concatenate(spreads))

    def one_step(self, rows: Rows) -> Shifted:
        return self._from_origins(rows, np.arange(len(rows.y)), 1)

    def components(self, rows: Rows) -> Components:
        """The level is the smoothed one, with its trend. With the season it holds all the past."""
        covariates = known_part(self.season, (), self.exog_coef, rows)
        known = known_part(self.season, self.profiles, self.exog_coef, rows)
        level, drift = np.zeros((2, *rows.y.shape))
        smoother = self._smoother(rows, rows.y - known)
        for row in range(smoother.row, len(rows.y)):
            drift[row] = self._weighted(smoother.seasons(row))
            ((_, each, _),) = smoother.up_to(row + 1)
            level[row] = self._weighted(each[0]) - drift[row]
        return Components(level, known - covariates + drift, 0.0, covariates)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        wanted = (steps[:, None] - 1) * len(origins) + np.arange(len(origins))
        table = self._from_origins(rows, origins, int(steps.max())).take(wanted.ravel())
        return by_step(table, len(steps), levels)

    def each_step(self, rows: Rows, horizon: int) -> Shifted:
        return self.one_step(rows).take(slice(-horizon, None))

    def impulse_response(self, steps: Predictive) -> Array:
        """Those that would make the variance grow as it does."""
        variance = np.nan_to_num(steps.variance(), nan=1.0)
        return np.sqrt(np.maximum(np.diff(variance, axis=0, prepend=0), 0) / variance[0])
