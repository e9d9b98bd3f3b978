"""Estimate DirectHAR: sample origins, fit each band of steps, then the correction and errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from harlearn._core.arrays import first_valid, previous_values, trailing_blank
from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit, SeriesError
from harlearn.base._fit import refuse_blank_or_constant, require_rows
from harlearn.base._terms.covariates import idle_notes, where_observed
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.base._terms.uninformative import informative, of_nearest, spreads
from harlearn.models.direct._bands import Band, Forecasts, fit_band
from harlearn.models.direct._corrections import FoldRegressors, VaryingCoefficients
from harlearn.models.direct._cycles import clearest_period, cycles_in, timetable_of
from harlearn.models.direct._inputs import Origins, Queries
from harlearn.models.direct._past import Inputs, InputSpec, PanelPast, places_on, with_holidays
from harlearn.models.direct._process import BandedProcess
from harlearn.models.direct._regression import N_FOLDS, Outcomes
from harlearn.models.direct._spread import Spread
from harlearn.pipeline._processes import before_box_cox
from harlearn.preprocessing._box_cox import BoxCoxLinearTails
from harlearn.process import Rows

#: Each band of steps ends this many times further than the last: up to the horizon, and past it.
_GROWTH = 1.5
_LATE_GROWTH = 3
#: Past the horizon, steps are fitted up to this many, or to four horizons if that is more.
_FARTHEST_STEP = 52
#: The bands share this many times `max_rows`, and one past the horizon has this weight in it.
_ALL_BANDS = 4
_LATE_WEIGHT = 0.25
#: An origin this many horizons or seasons back counts half as much as the latest.
_HALF_WEIGHT = 3
#: One with this many values behind it counts a quarter, since its scale is little more than noise.
_SCALE_DOUBT = 4


@dataclass(frozen=True)
class PooledEstimation(Estimation):
    #: None for windows that suit the season.
    lags: tuple[int, ...] | None
    regressor: BaseEstimator | None
    horizon: int
    seasons: SeasonChoice
    exog_names: tuple[str, ...]
    keys: Inputs
    power: float
    max_rows: int
    seed: int

    def for_columns(self, columns: Array) -> Self:
        return replace(self, keys={key: codes[columns] for key, codes in self.keys.items()})

    def fit(self, rows: Rows) -> Fit:
        is_shared = informative(rows.y)
        refuse_blank_or_constant(rows.y, allow_constant=bool(is_shared.any()))
        require_rows(count_values(rows.y[:, is_shared] if is_shared.any() else rows.y), 0, 3)
        stage = BoxCoxLinearTails.of(rows.y, self.power)
        transformed = replace(rows, y=stage.forward(rows.y))
        shared = rows.y[:, is_shared]
        first = int(first_valid(shared).min())
        used = transformed.between(first, len(shared) - trailing_blank(shared))
        spec = self._spec(used, is_shared, _usual_scales(transformed.y, is_shared))
        process = self._process(PanelPast(spec, used))
        is_idle = np.isinf(spec.exog_units[is_shared].min(axis=0))
        is_idle[[place for place, *_ in spec.static]] = False
        notes = idle_notes([name for name, idle in zip(self.exog_names, is_idle) if idle])
        return Fit(
            process, None, notes=tuple(notes), predictor=before_box_cox(process, stage, rows)
        )

    def _spec(self, rows: Rows, is_shared: Array, usual_scale: Array) -> InputSpec:
        choice = self.seasons.on_calendar(rows)
        seasons = sorted(choice.lengths)
        timetable = rows.clock.timetable if choice.cycles and rows.clock else None
        if seasons == [choice.per_day]:  # where there are days, there are weeks
            seasons = sorted({*seasons, timetable.per_week if timetable else 7 * seasons[0]})
        y = rows.y[:, is_shared]
        if timetable and rows.clock:
            y = with_holidays(y, places_on(timetable, rows.clock.wall(len(y))))
        seasons = [length for length in seasons if length < len(y)]
        if period := clearest_period(y, tuple(seasons)):
            seasons = sorted([*seasons, period])
        cycles = cycles_in(rows, tuple(seasons))
        unit = max(round(min(seasons, default=1)), 2)
        lags = self.lags or tuple(sorted({1, 2, 3, 6, *(unit * n for n in (1, 2, 3, 5, 8))}))
        centres, units = covariate_moments(rows)
        static = [
            (place, float(own.mean()), float(own.std()))
            for place, own in enumerate(np.ma.masked_invalid(centres[is_shared].T))
            if own.max() > own.min() and np.isinf(units[is_shared, place]).mean() > 0.5
        ]
        changes = np.abs(y - previous_values(y))
        spec = InputSpec(
            lags,
            tuple(seasons),
            self.exog_names,
            units,
            self.keys,
            usual_scale,
            float(np.median(np.nanmean(np.abs(y), axis=0) / np.nanmean(changes, axis=0))),
            is_shared,
            tuple(static),
            timetable=timetable_of(rows),
            cycles=cycles,
            knots=tuple(_knots(rows.columns(np.flatnonzero(is_shared)))),
        )
        if cycles:
            # A season is the user's word that the calendar matters. A month needs the rows' word.
            past = PanelPast(spec, rows)
            cycles = tuple(c for c in cycles if (choice.lengths and c.months != 1) or past.shows(c))
        timetable = spec.timetable if choice.cycles or cycles else None
        return replace(spec, cycles=cycles, timetable=timetable)

    def _origins(self, past: PanelPast, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The row, the series and the weight of each. Recent ones count more."""
        shared = np.flatnonzero(past.spec.is_shared)
        y = past.values.values[:, shared]
        # The values set the order of sampling, whatever the columns' own order or units.
        standard = np.nan_to_num((y - np.nanmean(y, axis=0)) / np.nanstd(y, axis=0))
        order = np.argsort(np.round(rng.normal(size=len(y)) @ standard, 6), kind="stable")
        is_seen = ~np.isnan(y[:, order])
        n_later: Array = np.cumsum(is_seen[::-1], axis=0)[::-1] - is_seen
        row, place = np.nonzero(is_seen & (n_later > 0))
        series = shared[order[place]]
        # A series that is in the panel for changing later would teach that flat ones always do.
        has_changed = ~np.isnan(past.scale(row, series))
        if has_changed.sum() > 1:
            row, series = row[has_changed], series[has_changed]
        age = row.max() + 1 - row
        recency = 1 / (1 + age / (_HALF_WEIGHT * max(self.horizon, past.spec.season)))
        n_values = past.values.count(row, series)
        return row, series, recency * (n_values / (n_values + _SCALE_DOUBT)) ** 2

    def _spans(self, past: PanelPast, first_origin: int) -> dict[tuple[int, int], float]:
        """The first and last step of each band, with the most cases that it gets.

        They reach at most half way through the rows that have a season behind them.
        """
        n_rows = len(past.values.values) - 1 - first_origin
        n_rows -= min(past.spec.season - 1, n_rows // 2)
        farthest = max(min(n_rows // 2, max(4 * self.horizon, _FARTHEST_STEP)), 1)
        weights = {}
        last = 0
        while (first := last + 1) <= farthest:
            is_late = first > self.horizon
            within = np.clip(int(last * _GROWTH), first, self.horizon)
            last = int(min(last * _LATE_GROWTH if is_late else within, farthest))
            weights[first, last] = _LATE_WEIGHT if is_late else 1.0
        most = self.max_rows * min(_ALL_BANDS / sum(weights.values()), 1)
        return {span: most * weight for span, weight in weights.items()}

    def _samples(
        self, past: PanelPast, rng: np.random.Generator
    ) -> Iterator[tuple[tuple[int, int], Array, Queries, Outcomes, float]]:
        """For each band that has any cases: its span, the numbers of its origins, the cases, and
        how many of those overlap. An origin in a small sample is in every larger one too."""
        row, series, weight = self._origins(past, rng)
        luck = rng.random(len(row))
        spans = self._spans(past, row.min())
        n_origins, share = len(row), weight / weight.sum()

        def chances(most: float) -> Array:
            return np.minimum(share * most, 1) ** (n_origins > most)

        is_used = luck < chances(max(spans.values()))
        row, series, weight, luck, share = (x[is_used] for x in (row, series, weight, luck, share))
        origins = Origins(past, row, series)
        edges = None
        for (first, last), most in spans.items():
            chance = chances(most)
            origin = np.flatnonzero(luck < chance)
            date = row[origin] + rng.integers(first, last + 1, len(origin))
            value = past.values.at(
                np.where(date < len(past.values.values), date, -1), series[origin]
            )
            known = np.flatnonzero(~np.isnan(value))
            if not len(known):
                continue
            known = known[np.argsort(date[known], kind="stable")]
            origin, date, own = origin[known], date[known], (weight / chance)[origin[known]]
            edges = np.quantile(date, np.arange(1, N_FOLDS) / N_FOLDS) if edges is None else edges
            fold = np.searchsorted(edges, date, "right")
            queries = Queries(origins, origin, date - row[origin])
            outcomes = Outcomes(value[known], own / own.mean(), fold, date // (first + last))
            overlap = max((first + last) / 2 * chance[origin].mean(), 1)
            yield (first, last), origin, queries, outcomes, overlap

    def _process(self, past: PanelPast) -> BandedProcess:
        rng = np.random.default_rng(self.seed)
        fits: list[tuple[Band, Forecasts, float]] = []
        cases, errors = [], []
        has_regressor = self.regressor is not None
        for span, origin, queries, observed, overlap in self._samples(past, rng):
            first_error = fits[0][0].error if fits else 0.0
            band, own, target, count = fit_band(
                span, queries, observed, overlap, first_error, has_regressor
            )
            fits.append((band, own, count))
            cases.append((target, observed.weight, queries.row, queries.series))
            errors.append((origin, target - own.prediction))
        if not fits:
            raise SeriesError(
                "has too few values that are near one another to learn any step from. Fill the "
                "gaps, or use ExponentialSmoothing."
            )
        bands, parts, counts = zip(*fits)
        target, weight, row, series = map(np.concatenate, zip(*cases))
        # The first case of each band is kept, so that none goes without errors.
        firsts = np.cumsum([0, *(len(part.ahead) for part in parts[:-1])])
        most = self.max_rows * (2 if self.regressor is None else 1) - len(parts)
        some = np.union1d(firsts, rng.permutation(len(target))[:most])
        some = some[np.argsort(row[some], kind="stable")]
        forecasts = Forecasts.joined(list(parts), some)
        # The errors from one origin are alike at all its steps, so it must be in one fold.
        row, series = row[some], series[some]
        fold = np.searchsorted(np.quantile(row, np.arange(1, N_FOLDS) / N_FOLDS), row, "right")
        block = row // int(np.median(forecasts.ahead))
        outcomes = Outcomes(target[some], weight[some], fold, block)
        context = tuple(queries.context)
        correction, unseen = (
            VaryingCoefficients.fit(forecasts, outcomes, context)
            if self.regressor is None
            else FoldRegressors.fit(forecasts, outcomes, self.regressor, self.exog_names)
        )
        spread = Spread.fit(forecasts, unseen, outcomes, context, np.array(counts))
        responses = spread.impulse_response(errors)
        return BandedProcess(
            past.spec, tuple(forecasts.inputs), bands, correction, spread, responses
        )


def _usual_scales(y: Array, is_shared: Array) -> Array:
    """A series with one value has shown no change, so it takes that of others of its size."""
    scales = spreads(y)
    is_new = (~np.isnan(y)).sum(axis=0) == 1
    levels = np.nanmean(y, axis=0)
    changes = np.sqrt(np.nanmean((y - previous_values(y))[:, is_shared] ** 2, axis=0))
    scales[is_new] = of_nearest(levels[is_new], levels[is_shared], changes)
    return scales


def _knots(rows: Rows) -> Iterator[tuple[int, float, int]]:
    """Each covariate's terciles, where it has values on both sides of them. A dummy has none."""
    for place in range(rows.between(0, 1).covariates().shape[2]):
        x = where_observed(rows.covariates([place]), rows.y)
        if len(x := x[~np.isnan(x)]):
            low, high = np.quantile(x, [1 / 3, 2 / 3], method="nearest").tolist()
            knots = {high: 1, low: -1}.items()
            yield from ((place, knot, side) for knot, side in knots if x.min() < knot < x.max())


def covariate_moments(rows: Rows) -> Array:
    """Series x covariates of means, and of standard deviations, which are infinite if zero."""
    moments = np.empty((2, rows.y.shape[1], rows.between(0, 1).covariates().shape[2]))
    for place in range(moments.shape[2]):
        x = np.ma.masked_invalid(
            np.where(np.isnan(rows.y), np.nan, rows.covariates([place])[..., 0])
        )
        varies = (x.max(axis=0) > x.min(axis=0)).filled(False)
        moments[0, :, place] = np.where(
            varies, x.mean(axis=0).filled(0), x.max(axis=0).filled(np.nan)
        )
        moments[1, :, place] = np.where(varies, x.std(axis=0).filled(0), np.inf)
    return moments
