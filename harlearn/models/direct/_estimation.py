"""Estimate DirectHAR: sample origins, fit each step, then the trees and the errors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from harlearn._core.arrays import previous_values, trailing_blank
from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit, SeriesError
from harlearn.base._fit import refuse_blank_or_constant, require_rows
from harlearn.base._terms.covariates import idle_notes
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.base._terms.uninformative import informative, spreads
from harlearn.models.direct._inputs import Origins
from harlearn.models.direct._past import Inputs, InputSpec, PanelPast
from harlearn.models.direct._process import PooledProcess
from harlearn.models.direct._spread import Spread
from harlearn.models.direct._steps import Cases, fit_step, outcomes
from harlearn.models.direct._trees import fit_trees
from harlearn.pipeline._processes import before_box_cox
from harlearn.preprocessing._box_cox import BoxCoxLinearTails
from harlearn.process import Rows

_N_FOLDS = 4
#: Up to here each step has a regression. Later ones share one, more so past the horizon.
_EVERY_STEP = 24
#: Past the horizon, steps are fitted up to this many, or to four horizons if that is more.
_FARTHEST_STEP = 52
#: The trees and the errors take this many times `max_rows`, over all the steps.
_ALL_STEPS = 5
_FEWEST_FOR_TREES = 2000
#: A step past the horizon gets this share of the origins, but no fewer than this many.
_LATE_SHARE = 0.25
_ENOUGH_ORIGINS = 4000
#: An origin this many horizons or seasons back counts half as much as the latest.
_HALF_WEIGHT = 3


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
        spec = self._spec(transformed, is_shared)
        process = self._process(PanelPast(spec, transformed))
        is_idle = np.isinf(spec.exog_units[is_shared].min(axis=0))
        is_idle[[place for place, *_ in spec.static]] = False
        notes = idle_notes([name for name, idle in zip(self.exog_names, is_idle) if idle])
        return Fit(
            process, None, notes=tuple(notes), predictor=before_box_cox(process, stage, rows)
        )

    def _spec(self, rows: Rows, is_shared: Array) -> InputSpec:
        choice = self.seasons.on_calendar(rows)
        seasons = sorted(choice.lengths)
        if seasons == [choice.per_day]:  # where there are days, there are weeks
            timetable = rows.clock.timetable if choice.cycles and rows.clock else None
            seasons = sorted({*seasons, timetable.per_week if timetable else 7 * seasons[0]})
        unit = max(round(min(seasons, default=1)), 2)
        lags = self.lags or tuple(sorted({1, 2, 3, 6, *(unit * n for n in (1, 2, 3, 5, 8))}))
        centres, units = covariate_moments(rows)
        static = [
            (place, float(own.mean()), float(own.std()))
            for place, own in enumerate(np.ma.masked_invalid(centres[is_shared].T))
            if own.max() > own.min() and np.isinf(units[is_shared, place]).mean() > 0.5
        ]
        y = rows.y[:, is_shared]
        changes = np.abs(y - previous_values(y))
        return InputSpec(
            lags,
            tuple(seasons),
            bool(choice.cycles),
            self.exog_names,
            units,
            self.keys,
            spreads(rows.y),
            float(np.median(np.nanmean(np.abs(y), axis=0) / np.nanmean(changes, axis=0))),
            is_shared,
            tuple(static),
        )

    def _origins(self, past: PanelPast, rng: np.random.Generator) -> tuple[Origins, Array]:
        """About `max_rows` at most, with weights. Recent ones count more, and are likelier kept."""
        is_seen = ~np.isnan(past.values.values) & past.spec.is_shared
        n_later: Array = np.cumsum(is_seen[::-1], axis=0)[::-1] - is_seen
        row, series = np.nonzero(is_seen & (n_later > 0))
        # A series that is in the panel for changing later would teach that flat ones always do.
        has_changed = ~np.isnan(past.scale(row, series))
        if has_changed.sum() > 1:
            row = row[has_changed]
            series = series[has_changed]
        age = row.max() + 1 - row
        weight = 1 / (1 + age / (_HALF_WEIGHT * max(self.horizon, past.spec.season)))
        chance = np.minimum(weight * self.max_rows / weight.sum(), 1)
        chance = chance if len(row) > self.max_rows else np.ones(len(row))
        kept = rng.random(len(row)) < chance
        return Origins(past, row[kept], series[kept]), (weight / chance)[kept]

    def _spans(self, origins: Origins, rng: np.random.Generator) -> dict[tuple[int, int], Array]:
        """The first and last step of each regression, with each origin's step between them.

        They reach at most half way through the rows that have a season behind them.
        """
        y = origins.past.values.values[:, origins.spec.is_shared]
        n_rows = len(y) - 1 - trailing_blank(y) - origins.row.min()
        n_rows -= min(origins.spec.season - 1, n_rows // 2)
        farthest = max(min(n_rows // 2, max(4 * self.horizon, _FARTHEST_STEP)), 1)
        spans = {}
        last = 0
        while last < farthest:
            first = last + 1
            within = min(first if first <= _EVERY_STEP else round(last * 1.1), self.horizon)
            last = min(within if first <= self.horizon else round(last * 1.6), farthest)
            ahead = rng.integers(first, last + 1, len(origins.row))
            if not np.isnan(outcomes(origins, ahead)).all():
                spans[first, last] = ahead
        if not spans:
            raise SeriesError(
                "has too few values that are near one another to learn any step from. Fill the "
                "gaps, or use ExponentialSmoothing."
            )
        return spans

    def _process(self, past: PanelPast) -> PooledProcess:
        rng = np.random.default_rng(self.seed)
        origins, weight = self._origins(past, rng)
        # Folds are stretches of time, since series that move together would give each other away.
        edges = np.quantile(origins.row + 1, np.arange(1, _N_FOLDS) / _N_FOLDS)
        spans = self._spans(origins, rng)
        aheads = np.mean(list(spans), axis=1)
        shares = np.where(aheads <= self.horizon, 1.0, _LATE_SHARE)
        budgets = np.ceil(_ALL_STEPS * self.max_rows * shares / shares.sum()).astype(int)
        steps = []
        samples = []
        errors = np.full((len(aheads), len(weight)), np.nan)
        for own, (span, ahead), share, budget in zip(errors, spans.items(), shares, budgets):
            known = np.flatnonzero(~np.isnan(outcomes(origins, ahead)))
            if len(known) > (most := max(round(share * len(weight)), _ENOUGH_ORIGINS)):
                known = np.sort(rng.choice(known, most, replace=False))
            step, cases = fit_step(origins, span, ahead, known, weight, edges, self.regressor)
            steps.append(step)
            own[cases.origin] = cases.target - cases.unseen
            samples.append(cases.take(rng.permutation(len(cases.target))[:budget]))
        cases = Cases.joined(samples)
        counts = (~np.isnan(errors)).sum(axis=1)
        table = origins.table(np.ones(1, int), 1, steps[0].blend)
        trees = None
        prediction = cases.unseen
        if self.regressor is None and counts[0] >= _FEWEST_FOR_TREES:
            measured = slice(table.n_panel, table.n_linear + len(origins.sizes))
            trees, prediction = fit_trees(cases, measured, self.seed)
        sizes = np.array(list(origins.sizes.values())).T[cases.origin]
        spread = Spread.fit(cases, prediction, sizes, counts / aheads)
        responses = spread.impulse_response(errors)
        return PooledProcess(past.spec, table.names, tuple(steps), trees, spread, responses)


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
