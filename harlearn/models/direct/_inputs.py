"""What the regression knows at an origin, in units of the series' own usual change."""

from dataclasses import dataclass

import numpy as np

from harlearn._core.arrays import mean_or_nan, median_or_nan, middle_values
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.models.direct._cycles import N_NEIGHBOURS
from harlearn.models.direct._past import Inputs, PanelPast
from harlearn.models.direct._windows import Windows

#: An input from the latest values, which may be outliers, is winsorised at this many units.
_FARTHEST = 30.0
#: The earlier seasons and cycles that are read.
_EACH_CYCLE = np.arange(8)[:, None]
#: What earlier cycles did stands out if it is this many times the usual anomaly.
_STANDS_OUT = 3.0
#: Until the rows say otherwise, this share of a year's or a season's anomaly comes again.
_RECURS = 0.8


def lag_to_same(step: Array, length: float) -> Array:
    """From the origin back to the last row at the same place in the season as the step."""
    return np.ceil((step - 0.5) / length) * length - step


def _or_zero(values: Array) -> Array:
    """What is unknown counts as no difference."""
    return np.where(np.isnan(values), 0, values)


def _garrote(values: Array, threshold: Array) -> Array:
    """The share of each value that Breiman's (1995) non-negative garrote keeps."""
    is_kept = np.abs(values) > threshold
    return is_kept * (1 - (threshold / np.where(is_kept, values, np.inf)) ** 2)


def _effects(name: str, each_season: Array) -> Inputs:
    """The last season's, and how the mean and the median differ from that."""
    last = each_season[0]
    return {
        f"{name}_last": last,
        f"{name}_mean": mean_or_nan(each_season) - last,
        f"{name}_median": median_or_nan(each_season) - last,
    }


class Cells:
    """Cells that hold a value, and the values before them. `scale` is their usual change."""

    def __init__(self, past: PanelPast, row: Array, series: Array, scale: Array) -> None:
        self.past = past
        self.spec = past.spec
        self.row = row
        self.series = series
        self.has_changed = ~np.isnan(scale)
        self.scale = np.where(self.has_changed, scale, self.spec.usual_scale[series])

    def _row(self, lag: Array | float) -> Array:
        return self.row - np.rint(lag).astype(int)

    def back(self, lag: Array | float) -> Array:
        return self.past.values.at(self._row(lag), self.series)

    def mean(self, length: float, lag: Array | float = 0) -> Array:
        return self.past.values.mean(self._row(lag), self.series, round(length))

    def scaled(self, inputs: Inputs, farthest: float = _FARTHEST) -> Inputs:
        return {
            name: _or_zero(own / self.scale).clip(-farthest, farthest)
            for name, own in inputs.items()
        }


class Origins(Cells):
    """The inputs that are the same at every step ahead, so that each is worked out once."""

    def __init__(self, past: PanelPast, row: Array, series: Array) -> None:
        super().__init__(past, row, series, past.scale(row, series))
        self.last = self.back(0)
        self.level = self.mean(self.spec.season)
        self.year_mean = self.mean(self.spec.year)

    @cached_property
    def drift(self) -> Array:
        """The mean rise in a step, over the scale."""
        rise = self.past.rises.mean(self.row, self.series, self.spec.long)
        return np.nan_to_num(rise) / self.spec.season / self.scale

    @cached_property
    def context(self) -> Inputs:
        """The logs of how noisy, large and long the series has been. They set the errors' scale."""
        past = self.past
        unit = max(self.spec.season, 2)
        spans = {
            "noise_last_steps": (past.steps, 3),
            "noise_recent_steps": (past.steps, 2 * unit),
            "noise_steps": (past.steps, self.spec.long),
            "noise_last_seasons": (past.seasonal, unit),
            "noise_recent_seasons": (past.seasonal, 6 * unit),
            "noise_steps_less_seasons": (past.both, 4 * unit),
        }
        sizes = {name: each.mean(self.row, self.series, n) for name, (each, n) in spans.items()}
        sizes |= {"drift_size": np.abs(self.drift) * self.scale * unit, "size": np.abs(self.level)}
        logs = {
            f"log_{name}": np.log(np.nan_to_num(size / self.scale, nan=1.0) + 0.05)
            for name, size in sizes.items()
        }
        n_values = np.minimum(past.values.count(self.row, self.series), self.spec.long)
        return logs | {"log_n_values": np.log(n_values)}

    @cached_property
    def windows(self) -> Inputs:
        """Means of the latest values, as in HAR, their rises, and their distance from extremes."""
        season = self.spec.season
        inputs = {f"mean_of_{lag}": self.mean(lag) - self.level for lag in self.spec.lags}
        inputs |= {f"rise_over_{n}": self.last - self.back(n) for n in (1, 2, 4)}
        for n in sorted({1, 3, season}):
            inputs[f"seasonal_rise_of_{n}"] = self.mean(n) - self.mean(n, season)
        low, high = (extreme[self.row, self.series] for extreme in self.past.extremes)
        return self.scaled(inputs | {"above_low": self.last - low, "below_high": high - self.last})

    @cached_property
    def season_means(self) -> dict[float, Array]:
        """For each season, the means of the last few, newest first.

        A year of days would mix up the weekdays, so it is left to the cycles.
        """
        return {
            length: self.mean(length, length * _EACH_CYCLE)
            for length in self.spec.seasons
            if not (self.spec.is_cycle(length) and length % self.spec.seasons[0])
        }

    @cached_property
    def seasonal(self) -> dict[float, Inputs]:
        """How the origin's place in each season has stood out from its mean."""
        return {
            n: self.scaled(_effects(f"season_{n:g}_origin", self.back(n * _EACH_CYCLE) - means))
            for n, means in self.season_means.items()
        }

    @cached_property
    def covariate_means(self) -> dict[str, Inputs]:
        """For each covariate and each of its hinges: its usual value, and its latest means."""
        spec, past = self.spec, self.past
        spans = {"usual": spec.year} | {f"lag_{n}": n for n in sorted({1, 4, max(spec.season, 13)})}
        each = [*zip(spec.exog_names, past.covariates), *((n, x) for n, _, x in past.hinges)]
        return {
            name: {kind: x.mean(self.row, self.series, n) for kind, n in spans.items()}
            for name, x in each
        }


@dataclass(frozen=True)
class Recurring:
    """What the same stretch of earlier cycles did, in the units of the values."""

    #: For each cycle, how far the target's place stood out from its neighbours.
    anomalies: Inputs
    #: What is expected of the longest cycle's before anything is learnt.
    prior: Array | float = 0.0
    #: In the longest cycle: the smooth change from the origin's place to the target's, the share
    #: of it that stands out, and today's level to add it to.
    path: Array | float = 0.0
    share: Array | float = 0.0
    level: Array | float = 0.0
    #: Its mean level at the target's place.
    usual: Array | float = np.nan


class Queries(Cells):
    """Some of the origins, by their numbers, each with a step ahead; and the inputs for those."""

    def __init__(self, origins: Origins, number: Array, step: Array) -> None:
        scale = np.where(origins.has_changed, origins.scale, np.nan)[number]
        super().__init__(origins.past, origins.row[number], origins.series[number], scale)
        self.origins = origins
        self.number = number
        self.step = step
        self.drift = origins.drift[number]

    def _taken(self, of_origins: Inputs) -> Inputs:
        return {name: own.take(self.number) for name, own in of_origins.items()}

    @cached_property
    def _recurring(self) -> Recurring:
        past, cycles, series = self.past, self.spec.cycles, self.series
        if not cycles:
            return Recurring({})
        stride = cycles[-1].stride
        settled = self.row - N_NEIGHBOURS * stride  # the last row whose neighbours are all known
        target = self.row + self.step
        of_cells, sizes = past.anomalies
        threshold = _STANDS_OUT * _or_zero(sizes.mean(settled, series, self.spec.long))
        anomalies = {}
        for cycle in cycles:
            each = _EACH_CYCLE[: int(len(past.values.values) / cycle.length) + 1]
            count = np.ceil((target - settled) / cycle.length).astype(int) + each
            rows = cycle.earlier(target, count, past.month_starts)
            rows = np.where(rows <= settled, rows, -1)
            usual = _or_zero(np.clip(0, *middle_values(of_cells.at(rows, series))))
            anomalies[f"{cycle.name}_anomaly"] = usual * _garrote(usual, threshold)
        yearly = [own for own, each in zip(anomalies.values(), cycles) if each.months != 1]
        to_same = lag_to_same(self.step, stride).astype(int)
        then = past.smooth.at(rows, series)
        path = _or_zero(median_or_nan(then - past.levels.at(rows - self.step - to_same, series)))
        return Recurring(
            anomalies,
            _RECURS * sum(yearly) / max(len(yearly), 1),
            path,
            _garrote(path, threshold),
            past.levels.at(self.row - to_same, series),
            mean_or_nan(then),
        )

    @cached_property
    def context(self) -> Inputs:
        """Errors are of another size once there is an earlier cycle to go by."""
        is_known = ~np.isnan(self._recurring.usual) + np.zeros(len(self.row))
        return self._taken(self.origins.context) | {"has_earlier_cycle": is_known}

    @cached_property
    def _same_steps(self) -> dict[float, Array]:
        """For each season, the values at the step's place in the last few, newest first. What the
        cycles supply is taken out, so that it does not count twice."""
        return {
            length: self.back(lag_to_same(self.step, length) + length * _EACH_CYCLE)
            - self.spec.is_cycle(length) * self._recurring.prior
            for length in self.origins.season_means
        }

    @cached_property
    def guesses(self) -> Inputs:
        """Plain forecasts: the year's mean and the last value. For each season, the mean of the
        last few values at the step's place in it, and the last of them. For a cycle that is not
        among those seasons, its mean level there. Each has what is expected to recur added."""
        mean = self.origins.year_mean[self.number]
        guesses = {"year_mean": mean}
        if self.spec.cycles and not any(map(self.spec.is_cycle, self._same_steps)):
            usual = self._recurring.usual
            guesses["cycle_mean"] = np.where(np.isnan(usual), mean, usual)
        guesses["last_value"] = latest = self.origins.last[self.number]
        for length, same in self._same_steps.items():
            is_seen = ~np.isnan(same)
            has_any = is_seen.any(axis=0)
            guesses[f"season_{length:g}_mean"] = np.where(has_any, mean_or_nan(same), latest)
            latest = np.where(has_any, same[is_seen.argmax(axis=0), np.arange(len(latest))], latest)
            guesses[f"season_{length:g}_last"] = latest
        return {name: guess + self._recurring.prior for name, guess in guesses.items()}

    def _seasonal(self) -> Inputs:
        """How the target's place in each season has stood out from its mean, and the origin's."""
        inputs: Inputs = {}
        for length, same in self._same_steps.items():
            means = self.origins.season_means[length].take(self.number, axis=1)
            inputs |= self.scaled(_effects(f"season_{length:g}_target", same - means))
            inputs |= self._taken(self.origins.seasonal[length])
        return inputs

    def against(self, base: Array) -> Inputs:
        """The inputs that depend on `base`, the forecast that the regression corrects."""
        inputs = self.scaled({f"guess_{name}": own - base for name, own in self.guesses.items()})
        if self.spec.cycles:
            recurring = self._recurring
            repeated = recurring.level + recurring.path + recurring.prior
            inputs |= self.scaled({"cycle_repeat": recurring.share * (repeated - base)}, np.inf)
        return inputs

    def of_series(self, base: Array) -> Inputs:
        """The inputs from the series' own past."""
        latest = self._taken(self.origins.windows) | self._seasonal()
        if self.spec.cycles:
            latest |= self.scaled({"cycle_path": np.asarray(self._recurring.path)})
        plain = {"intercept": np.ones(len(base)), "drift": self.drift * self.step}
        earlier = self.scaled(self._recurring.anomalies, np.inf)
        return plain | self.against(base) | latest | earlier

    def _of_covariate(self, name: str, x: Windows, place: int) -> Inputs:
        """Less its trailing mean: at the step, before it, and where the guesses come from."""
        spec, row, series = self.spec, self.row, self.series
        then = np.minimum(row + self.step, len(x.values) - 1)
        values = {"ahead": x.at(then, series), "before": x.at(then - 1, series)}
        values |= self._taken(self.origins.covariate_means[name])
        for length in spec.seasons[:1]:
            same = x.at(self._row(lag_to_same(self.step, length) + length * _EACH_CYCLE), series)
            values |= {"season_last": same[0], "season_mean": mean_or_nan(same)}
        # Some effects build up, as heat does in a building.
        values["leading_up"] = x.mean(then - 1, series, max(spec.season // 2, 4))
        usual, unit = values.pop("usual"), spec.exog_units[series, place]
        return {f"{name}_{kind}": _or_zero((own - usual) / unit) for kind, own in values.items()}

    def of_covariates(self) -> Inputs:
        """Only one of these holds a covariate's value at the step, so a constraint can name it."""
        spec = self.spec
        inputs: Inputs = {}
        for place, (name, x) in enumerate(zip(spec.exog_names, self.past.covariates)):
            inputs |= self._of_covariate(name, x, place)
        for place, centre, unit in spec.static:
            usual = self.origins.covariate_means[spec.exog_names[place]]["usual"][self.number]
            inputs[f"{spec.exog_names[place]}_level"] = _or_zero((usual - centre) / unit)
        then = np.minimum(self.row + self.step, len(self.past.values.values) - 1)
        return inputs | {name: own[then, self.series] for name, own in self.past.rivals.items()}

    def of_curved_covariates(self) -> Inputs:
        """The same, with the terms that let a linear fit bend their effects."""
        inputs = self.of_covariates()
        for name, place, hinge in self.past.hinges:
            inputs |= self._of_covariate(name, hinge, place)
        # An effect may be a share of the level, as a holiday's is, however noisy the series.
        level = np.abs(self.origins.year_mean[self.number])
        steadiness = level / self.scale / self.spec.usual_steadiness
        for name in self.spec.exog_names:
            inputs[f"{name}_share_ahead"] = inputs[f"{name}_ahead"] * np.minimum(steadiness, 10)
        return inputs

    def labels(self) -> Inputs:
        """Which series and which moment it is, for a regressor that can tell them apart."""
        labels = {f"key_{key}": codes[self.series] for key, codes in self.spec.keys.items()}
        place = self.past.first + self.row + self.step
        labels |= {f"step_of_{length:g}": place % length for length in self.spec.seasons}
        for place, name in enumerate(self.spec.exog_names):
            usual = self.origins.covariate_means[name]["usual"][self.number]
            labels[f"{name}_usual"] = _or_zero(usual / self.spec.exog_units[self.series, place])
        return labels | {"steps_ahead": self.step}
