"""What the regression knows at an origin, in units of the series' own usual change."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harlearn._core.arrays import mean_or_zero
from harlearn._core.typing import Array
from harlearn.models.direct._past import Inputs, PanelPast

#: No input counts for more than this many units.
_FARTHEST = 30.0
#: The seasons back over which a step's usual effect is averaged.
_CYCLES = (2, 3, 5, 8)
_EACH_CYCLE = np.arange(_CYCLES[-1])[:, None]
#: A product with this sums the latest cycles, up to each of those numbers.
_UP_TO = 1.0 * (np.array(_CYCLES)[:, None] > _EACH_CYCLE.T)


def _bounded(values: Array) -> Array:
    """What is unknown counts as no difference."""
    return np.where(np.isnan(values), 0, np.clip(values, -_FARTHEST, _FARTHEST))


@dataclass(frozen=True)
class InputTable:
    names: tuple[str, ...]
    #: Origins x inputs. The panel's come first, and the linear fit takes all up to `n_linear`.
    inputs: Array
    n_panel: int
    n_linear: int
    #: The forecast that a prediction of zero stands for.
    base: Array


class Origins:
    """Cells that hold a value, and the inputs for forecasts from them."""

    def __init__(self, past: PanelPast, row: Array, series: Array) -> None:
        self.past = past
        self.spec = past.spec
        self.row = row
        self.series = series
        scale = past.scale(row, series)
        self.has_changed = ~np.isnan(scale)
        self.scale = np.where(self.has_changed, scale, self.spec.usual_scale[series])
        self.n_values = np.minimum(past.values.count(row, series), self.spec.long)
        self.level = self._mean(self.spec.season)
        self._plain_guesses = self._mean(self.spec.year), self._back(0)

    def _row(self, lag: Array | float) -> Array:
        return self.row - np.rint(lag).astype(int)

    def _back(self, lag: Array | float) -> Array:
        return self.past.values.at(self._row(lag), self.series)

    def _mean(self, length: float, lag: Array | float = 0) -> Array:
        return self.past.values.mean(self._row(lag), self.series, round(length))

    def _scaled(self, inputs: Inputs) -> Inputs:
        if not inputs:
            return {}
        return dict(zip(inputs, _bounded(np.array(list(inputs.values())) / self.scale)))

    @cached_property
    def drift(self) -> Array:
        """The mean rise in a step, over the scale."""
        rise = self.past.rises.mean(self.row, self.series, self.spec.long)
        return np.nan_to_num(rise) / self.spec.season / self.scale

    @cached_property
    def _windows(self) -> Inputs:
        """The inputs that are the same for every step."""
        season = self.spec.season
        inputs = {"drift": self.drift * self.scale * max(season, 2)}
        inputs["long_mean"] = self._mean(self.spec.long) - self.level
        for lag in self.spec.lags:
            inputs[f"lag_{lag}"] = self._mean(lag) - self.level
            if lag <= max(season, 6):
                inputs[f"lag_{lag}_change"] = self._mean(lag) - self._mean(lag, season)
        return self._scaled(inputs | self.past.course(self.row, self.series))

    @cached_property
    def sizes(self) -> Inputs:
        """The logs of how noisy the series has been, which also set the errors' scale."""
        past = self.past
        unit = max(self.spec.season, 2)
        spans = {
            "last_steps": (past.steps, 3),
            "recent_steps": (past.steps, 2 * unit),
            "steps": (past.steps, self.spec.long),
            "last_seasonal": (past.seasonal, unit),
            "recent_seasonal": (past.seasonal, 6 * unit),
            "both": (past.both, 4 * unit),
        }
        sizes = {name: each.mean(self.row, self.series, n) for name, (each, n) in spans.items()}
        sizes |= {"drift": np.abs(self.drift) * self.scale * unit, "level": np.abs(self.level)}
        logs = {
            f"size_{name}": np.log(np.nan_to_num(size / self.scale, nan=1.0) + 0.05)
            for name, size in sizes.items()
        }
        return logs | {"size_history": np.log(self.n_values)}

    @cached_property
    def _cycles(self) -> list[tuple[Array, Array, Array]]:
        """For each season: the level of its last cycles, and their last 1 and 3 values over it."""
        cycles = []
        for length in self.spec.seasons:
            lags = length * _EACH_CYCLE
            levels = self._mean(length, lags)
            one, three = (self._mean(n, lags) - levels for n in (1, 3))
            cycles.append((levels, one, three))
        return cycles

    def _same_steps(self, step: Array, length: float) -> Array:
        """The values at the step's place in each of the last seasons, newest first."""
        return self._back(_lag_to_same(step, length) + length * _EACH_CYCLE)

    def guesses(self, step: Array) -> Array:
        """Plain forecasts: the year's mean and the last value. For each season, the mean of the
        last few values at the step's place in it, and the last of them."""
        guesses = list(self._plain_guesses)
        for length in self.spec.seasons:
            same = self._same_steps(step, length)
            is_seen = ~np.isnan(same)
            mean = mean_or_zero(same)
            latest = same[is_seen.argmax(axis=0), np.arange(len(mean))]
            guesses += [np.where(is_seen.any(axis=0), own, guesses[-1]) for own in (mean, latest)]
        return np.array(guesses)

    def _seasonal(self, step: Array) -> Inputs:
        """How the step's place in each season ("then") has stood out, and the origin's ("now")."""
        inputs = {}
        for length, (levels, one, three) in zip(self.spec.seasons, self._cycles):
            then = self._same_steps(step, length) - levels
            inputs[f"then_{length:g}_change"] = then[1] - then[0] + levels[1] - levels[0]
            for kind, cycles in {"then": then, "now": one, "lately": three}.items():
                name = f"{kind}_{length:g}"
                inputs[name] = np.clip(cycles[0], -3 * self.scale, 3 * self.scale)
                is_seen = ~np.isnan(cycles)
                means = _UP_TO @ np.where(is_seen, cycles, 0) / np.maximum(_UP_TO @ is_seen, 1)
                for n, mean in list(zip(_CYCLES, means))[-1 if kind == "lately" else 0 :]:
                    inputs[f"{name}_over_{n}"] = mean - cycles[0]
        return self._scaled(inputs)

    def _covariates(self, step: Array) -> Inputs:
        """Each less its trailing mean: at the step, before it, and where the guesses come from."""
        inputs: Inputs = {}
        spec = self.spec
        then = np.minimum(self.row + step, len(self.past.values.values) - 1)
        for name, x, units in zip(spec.exog_names, self.past.covariates, spec.exog_units.T):
            values = {"ahead": x.at(then, self.series), "before": x.at(then - 1, self.series)}
            values |= {f"lag_{n}": x.mean(self.row, self.series, n) for n in (1, 4, 13)}
            for length in spec.seasons[:1]:
                lag = np.round(_lag_to_same(step, length)).astype(int)
                values["then"] = x.at(self.row - lag, self.series)
            usual = x.mean(self.row, self.series, spec.year)
            inputs |= {f"{name}_{k}": (v - usual) / units[self.series] for k, v in values.items()}
            # An effect may be a share of the level, as a holiday's is, however noisy the series.
            steadiness = np.abs(self._mean(spec.year)) / self.scale / spec.usual_steadiness
            inputs[f"{name}_share"] = inputs[f"{name}_ahead"] * np.minimum(steadiness, 10)
        for place, centre, unit in spec.static:
            usual = self.past.covariates[place].mean(self.row, self.series, spec.year)
            inputs[f"{spec.exog_names[place]}_level"] = (usual - centre) / unit
        for name, (means, codes) in self.past.rivals.items():
            inputs[name] = means[then, codes[self.series]]
        return {name: _bounded(values) for name, values in inputs.items()}

    def table(self, step: Array, middle: Array | float, blend: Array) -> InputTable:
        """`middle` is that of the steps that the regression serves. `blend` weighs the guesses.
        Either may differ by origin."""
        guesses = self.guesses(step)
        base = (blend * guesses.T).sum(axis=1)
        panel = {name: means[self.row] for name, means in self.past.panel_course.items()}
        linear = panel | {"intercept": np.ones(len(base))} | self._windows
        linear |= self._scaled({f"guess_{n}": guess - base for n, guess in enumerate(guesses)})
        further = np.clip(step / middle - 1, -0.25, 0.25) + np.zeros(len(base))
        linear |= {
            "further": 10 * further,
            "drift_further": _bounded(self.drift * middle * further),
        }
        linear |= self._seasonal(step) | self._covariates(step)
        named = linear | self.sizes
        named |= {f"key_{key}": codes[self.series] for key, codes in self.spec.keys.items()}
        place = self.past.first + self.row + step
        named |= {f"step_of_{length:g}": place % length for length in self.spec.seasons}
        return InputTable(
            tuple(named), np.array(list(named.values())).T, len(panel), len(linear), base
        )


def _lag_to_same(step: Array, length: float) -> Array:
    """From the origin back to the last row at the same place in the season as the step."""
    return np.ceil((step - 0.5) / length) * length - step
