"""Estimate exponential smoothing: covariates, seasons and first states, then the weights."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harlearn._core.arrays import first_valid, in_blocks, trailing_gaps
from harlearn._core.least_squares import sweep
from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit
from harlearn.base._fit import CONSTANT, Block, Note, refuse_blank_or_constant, require_rows
from harlearn.base._terms.covariates import idle_notes
from harlearn.base._terms.seasons import Season, SeasonChoice
from harlearn.exceptions import DataWarning
from harlearn.models.smoothing._filtering import Settings, Smoother
from harlearn.models.smoothing._process import (
    SmoothingProcess,
    drifting_phases,
    known_part,
    phases_of,
)
from harlearn.models.smoothing._profiles import seasonal_profile
from harlearn.pipeline._processes import before_box_cox
from harlearn.preprocessing._box_cox import BoxCoxLinearTails
from harlearn.process import Rows

_FEWEST_VALUES = 3
#: Only the latest rows choose the settings and shape the season: this many, or so many seasons.
#: Covariates' effects are learnt from all, since an event may be rare.
_LATEST_ROWS = 200
_LATEST_SEASONS = 20
#: Candidates get Akaike weights (Kolassa, 2011). None is the truth, so they are tempered by this.
_TEMPER = 0.5
#: Candidates x series at a time, so that the recursion stays in cache.
_GROUP_CELLS = 16_000
#: Covariates' effects are measured against a level that follows at one of these rates.
_PILOT = Settings(np.array([0.02, 0.1, 0.3, 0.6, 1.0]), *np.zeros((3, 5)))


@dataclass(frozen=True)
class SmoothingEstimation(Estimation):
    settings: Settings
    seasons: SeasonChoice
    exog_names: tuple[str, ...]
    power: float
    has_changing_scale: bool
    has_uncertainty: bool

    is_vectorised = True

    def fit(self, rows: Rows) -> Fit:
        y = _usable(rows)
        refuse_blank_or_constant(y, allow_constant=True)
        require_rows(int(np.count_nonzero(~np.isnan(y))), 0, _FEWEST_VALUES - 1)
        fit, notes = self._fitted(rows, has_many=False)
        return replace(fit, notes=tuple(note for note, concerns in notes if concerns[0]))

    def fit_many(self, rows: Rows) -> list[Block]:
        columns = np.flatnonzero((~np.isnan(_usable(rows))).sum(axis=0) >= _FEWEST_VALUES)
        blocks = []
        for block in in_blocks(len(columns), _GROUP_CELLS // len(self.settings)):
            some = columns[block]
            fit, notes = self._fitted(rows.columns(some), has_many=True)
            marked = tuple((note, some[concerns]) for note, concerns in notes)
            blocks.append((some, replace(fit, column_notes=marked)))
        return blocks

    def _fitted(self, rows: Rows, has_many: bool) -> tuple[Fit, list[tuple[Note, Array]]]:
        """The fit, and each warning with whether it concerns each series."""
        y = _usable(rows)
        stage = BoxCoxLinearTails.of(y, self.power)
        choice = self.seasons.on_calendar(rows)
        lengths = sorted(length for length in choice.lengths if length < len(y))
        season = Season(tuple(lengths), (), choice.cycles, choice.start)
        suited = self if lengths else replace(self, settings=self.settings.without_season())
        process = suited._process(replace(rows, y=stage.forward(y)), season, has_many)
        predictor = before_box_cox(process, stage, rows)
        notes = [(CONSTANT, np.nanmin(y, axis=0) == np.nanmax(y, axis=0))]
        notes += zip(idle_notes(self.exog_names), np.isnan(process.exog_errors.T))
        n_values = (~np.isnan(y)).sum(axis=0)
        notes += [(_too_short(length), n_values < length + 3) for length in choice.lengths]
        return Fit(process, None, predictor=predictor), notes

    def _process(self, rows: Rows, season: Season, has_many: bool) -> SmoothingProcess:
        y = rows.y
        n_latest = max(_LATEST_ROWS, _LATEST_SEASONS * max(season.lengths, default=0))
        is_latest = np.arange(len(y))[:, None] >= len(y) - trailing_gaps(y) - n_latest
        latest = replace(rows, y=np.where(is_latest, y, np.nan))
        coef = errors = np.zeros((y.shape[1], len(self.exog_names)))
        profiles, n_seasonal = self._profiles(latest, season, coef)
        for _ in range(3 if self.exog_names and season.lengths else bool(self.exog_names)):
            coef, errors = _effects(rows, known_part(season, profiles, 0 * coef, rows))
            profiles, n_seasonal = self._profiles(latest, season, coef)
        y = y - known_part(season, profiles, coef, rows)
        trend = _slope(np.where(is_latest, y, np.nan)) * self.settings.damping_trend.any()
        level = _first_level(y, trend)
        is_scored = is_latest & ~np.isnan(y) & (np.arange(len(y))[:, None] > first_valid(y))
        squares = np.zeros((len(self.settings), y.shape[1]))
        smoother = Smoother(self.settings, y, drifting_phases(season, rows), level, trend)
        for block, _, missed in smoother.up_to(len(y)):
            squares += np.einsum("rks,rks,rs->ks", missed, missed, 1.0 * is_scored[block])
        n_values = is_scored.sum(axis=0)
        size = np.nanmax(np.abs(rows.y), axis=0)
        variances = squares / n_values + (1e-9 * np.where(size > 0, size, 1)) ** 2
        n_of_trend = 1.0 * (self.settings.damping_trend > 0) + (self.settings.smoothing_trend > 0)
        # As in the corrected AIC, a trend costs more the fewer the rows.
        cost = n_values / np.maximum(n_values - 3, 1e-6)
        logliks = -n_values / 2 * np.log(variances) - n_of_trend[:, None] * cost
        weights = special.softmax(_TEMPER * logliks, axis=0)
        return SmoothingProcess(
            self.settings,
            weights,
            level,
            trend,
            season,
            profiles,
            self.exog_names,
            coef,
            errors,
            (weights * variances).sum(axis=0),
            n_values,
            1 + n_of_trend @ weights + n_seasonal + (~np.isnan(errors)).sum(axis=1),
            self.has_changing_scale,
            self.has_uncertainty,
            has_many,
        )

    def _profiles(self, rows: Rows, season: Season, coef: Array) -> tuple[tuple[Array, ...], Array]:
        """Each season in turn, shortest first; and the parameters that they are worth."""
        y = rows.y - known_part(season, (), coef, rows)
        profiles = []
        n_spent = np.zeros(y.shape[1])
        for length, phases in zip(season.lengths, phases_of(season, rows)):
            profile, count = seasonal_profile(y, phases, round(length))
            y = y - profile[phases]
            profiles.append(profile)
            n_spent += count
        return tuple(profiles), n_spent


def _usable(rows: Rows) -> Array:
    """The values from the first row that has every covariate."""
    return np.where(np.arange(len(rows.y))[:, None] < rows.covariates_start(), np.nan, rows.y)


def _too_short(length: float) -> Note:
    text = (
        f"The series has too few values to learn a season of {length:g} steps from, so it has none."
    )
    return DataWarning, text


def _slope(y: Array) -> Array:
    """Of the least-squares line."""
    times = np.where(np.isnan(y), np.nan, np.arange(len(y))[:, None])
    times -= np.nanmean(times, axis=0)
    return np.nansum(times * (y - np.nanmean(y, axis=0)), axis=0) / np.nansum(times**2, axis=0)


def _first_level(y: Array, trend: Array) -> Array:
    """Just before the first value, going by the first three."""
    steps = np.arange(1, len(y) + 1)[:, None] - first_valid(y)
    is_early = np.cumsum(~np.isnan(y), axis=0) <= 3
    return np.nanmean(np.where(is_early, y - steps * trend, np.nan), axis=0)


def _effects(rows: Rows, seasonal: Array) -> tuple[Array, Array]:
    """Series x covariates of coefficients, and of standard errors, which are NaN for idle ones.

    Smoothing is linear, so the errors of the series are regressed on those of its covariates.
    """
    y = rows.y - seasonal
    table = np.dstack([np.where(np.isnan(y)[..., None], np.nan, rows.covariates()), y])
    n_rows, width, size = table.shape
    largest = np.nanmax(np.abs(table), axis=0)
    table -= np.nanmean(table, axis=0)
    unit = np.nanmax(np.abs(table), axis=0)
    is_idle = unit <= 1e-12 * largest
    unit = np.where(is_idle, np.inf, unit)
    flat = (table / unit).reshape(n_rows, -1)
    nothing = np.zeros(flat.shape[1])
    grams = np.zeros((len(_PILOT), width, size, size))
    smoother = Smoother(_PILOT, flat, np.zeros(n_rows, int), _first_level(flat, nothing), nothing)
    for _, _, missed in smoother.up_to(n_rows):
        each = missed.reshape(-1, len(_PILOT), width, size).transpose(1, 2, 0, 3)
        grams += each.swapaxes(2, 3) @ each
    n_values = (~np.isnan(y)).sum(axis=0)
    # The ridge is slight, but for covariates that cannot be told apart or have too few rows.
    ridge = 1e-6 + np.maximum(2 * size - n_values, 0) / size
    grams[..., :-1, :-1] += ridge[:, None, None] * np.eye(size - 1)
    swept = sweep(grams, range(size - 1))[0]
    best = swept[np.argmin(swept[..., -1, -1], axis=0), np.arange(width)]
    variance = np.maximum(best[:, -1, -1], 0) / np.maximum(n_values - size, 1)
    errors = np.sqrt(-variance[:, None] * np.einsum("sii->si", best)[:, :-1])
    back = np.where(is_idle[:, -1:], 0, unit[:, -1:]) / unit[:, :-1]
    return best[:, :-1, -1] * back, np.where(is_idle[:, :-1], np.nan, errors * back)
