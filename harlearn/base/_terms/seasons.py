"""Seasonal terms: Fourier terms in the steps since the first training row, and step effects."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from harlearn._core.typing import Array
from harlearn._core.validation import check_integer, check_number, is_sequence
from harlearn.base._fit import Note
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.step_effects import (
    StepEffects,
    learn_step_effects,
    some_series,
    unexplained,
)
from harlearn.exceptions import DataWarning
from harlearn.process import Rows
from harlearn.process._components import Components

#: A whole season up to this long can have an effect for each step. Longer ones get few harmonics.
_SHORT_SEASON = 12
_MOST_SMOOTH_HARMONICS = 3
_WEEK_OF_FIVE_MINUTES = 2016
#: Step effects are learnt from at most this many series.
_MOST_SERIES = 200
#: A season-long window is nearly constant within a season, so each season is one observation of it.
FEWEST_SEASONS_FOR_WINDOW = 5
#: Where a season has no rows, its curve may be this many times as variable as where it has.
_MOST_VARIANCE_INFLATION = 100.0


@lru_cache(256)
def _fourier_terms(
    lengths: tuple[float, ...], harmonics: tuple[int, ...]
) -> list[tuple[str, float, float, bool]]:
    """Each term's name, its length, its angle per step, and whether it is a sine."""
    fourier = []
    seen = set()
    for length, count in zip(lengths, harmonics):
        suffix = f"_of_{length:g}" if len(lengths) > 1 else ""
        for order in range(1, count + 1):
            if (cycles := round(order / length, 12)) in seen:  # as with lengths 7 and 14
                continue
            seen.add(cycles)
            # At half the season the sine is zero at every step.
            for function in ("cos",) if 2 * order == length else ("sin", "cos"):
                angle = order * 2 * np.pi / length
                fourier.append((f"{function}_{order}{suffix}", length, angle, function == "sin"))
    return fourier


def _determined(phases: Array, is_seen: Array, length: float, most: int) -> Array:
    """For each series, the most harmonics whose leverage is bounded at every step; at least 1."""
    fourier = _fourier_terms((length,), (most,))
    steps = np.unique(np.linspace(0, length, 16 * most, endpoint=False).round())
    fitted, anywhere = (
        np.array([at**0, *((np.sin if is_sine else np.cos)(at * a) for *_, a, is_sine in fourier)])
        for at in (phases * 1.0, steps)
    )
    # Terms are nested by their order, so one Cholesky factor gives the leverage of every count.
    sizes = np.minimum(2 * np.arange(1, most + 1) + 1, len(fitted))
    keys = np.array([column.tobytes() for column in np.packbits(is_seen.T, axis=1)], object)
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    counts = []
    for seen in is_seen.T[firsts]:
        moments = fitted[:, seen] @ fitted[:, seen].T / max(seen.sum(), 1)
        factor = np.linalg.cholesky(moments + 1e-9 * np.eye(len(moments)))
        leverages = np.cumsum(np.linalg.solve(factor, anywhere) ** 2, axis=0).max(axis=1)
        counts.append(np.count_nonzero(leverages[sizes - 1] <= _MOST_VARIANCE_INFLATION * sizes))
    return np.maximum(counts, 1)[which]


@dataclass(frozen=True)
class Season:
    lengths: tuple[float, ...] = ()
    #: How many harmonics each length has.
    harmonics: tuple[int, ...] = ()
    #: The lengths that are days, weeks or years on the calendar's timetable, and the first
    #: training row's place on it. Other lengths count the rows.
    cycles: tuple[float, ...] = ()
    start: int = 0
    steps: StepEffects | None = None

    @property
    def names(self) -> list[str]:
        fourier = _fourier_terms(self.lengths, self.harmonics)
        return [name for name, *_ in fourier] + (self.steps.names if self.steps else [])

    def places(self, rows: Rows, length: float) -> Array:
        """Each row's steps since the first training row, as a season of this length counts them."""
        if length in self.cycles and rows.clock and rows.clock.timetable:
            return rows.clock.places(len(rows.y)) - self.start
        return np.arange(rows.origin, rows.origin + len(rows.y))

    def terms(self, rows: Rows) -> Array:
        """Rows x terms."""
        fourier = _fourier_terms(self.lengths, self.harmonics)
        places = {length: self.places(rows, length) for length in self.lengths}
        terms = np.empty((len(fourier), len(rows.y)))
        for term, (_, length, angle, is_sine) in zip(terms, fourier):
            (np.sin if is_sine else np.cos)(places[length] * angle, out=term)
        if self.steps is None:
            return terms.T
        # From the timetable's own start, so that days begin at midnight.
        own = self.steps.terms(places[len(self.steps.table)] + self.start, rows.origin)
        return np.vstack([terms, own.T]).T

    def unexplained(self, rows: Rows, lags: Lags, lengths: list[int]) -> tuple[Array, Array]:
        """Rows x series of what is left for these lengths' step effects, and the rows' places."""
        # Slopes need several rows for each step, so a short series makes do with a shorter season.
        length = max(n for n in lengths if n == lengths[0] or 2 * n <= count_values(rows.y))
        places = self.places(rows, lengths[-1])
        groups = places % length
        fourier = self.terms(rows)
        each = (rows.columns(slice(j, j + 1)) for j in some_series(rows.y.shape[1], _MOST_SERIES))
        left = [
            unexplained(one.y[:, 0], lags, one.covariates()[:, 0], fourier, groups) for one in each
        ]
        return np.column_stack(left), places + self.start

    def beside_covariates(self, rows: Rows) -> Array:
        """Everything that is known of each row beforehand: its covariates, then these terms."""
        assert rows.slots is None, "these series have covariates of their own"
        if not (any(self.harmonics) or self.steps):
            return rows.exog
        return np.hstack([rows.exog, self.terms(rows)])

    def in_groups(self, rows: Rows, size: int) -> Iterator[Array]:
        """The same for `size` series at a time, as rows x series x regressors. The series axis has
        length 1 if all share them all."""
        starts = range(0, rows.y.shape[1], size)
        if rows.slots is None:
            yield from [self.beside_covariates(rows)[:, None]] * len(starts)
            return
        terms = self.terms(rows)[:, None]
        for start in starts:
            own = rows.exog[:, rows.slots[start : start + size]]
            yield np.dstack([own, np.repeat(terms, own.shape[1], axis=1)])

    def effect(self, rows: Rows, coef: Array) -> Array:
        """Rows x series, given series x coefficients of the covariates and then of these terms."""
        if rows.slots is None:
            return self.beside_covariates(rows) @ coef.T
        effect = self.terms(rows) @ coef[:, rows.slots.shape[1] :].T
        for columns, weights in zip(rows.slots.T, coef.T):
            effect += rows.exog[:, columns] * weights
        return effect

    def components(self, rows: Rows, coef: Array, level: Array | float) -> Components:
        """As `effect`, with the covariates and the season apart."""
        is_covariate = np.arange(coef.shape[1]) < rows.between(0, 1).covariates().shape[2]
        season, covariates = (
            self.effect(rows, coef * own) for own in (~is_covariate, is_covariate)
        )
        return Components(level, season, 0.0, covariates)

    def determined_harmonics(self, rows: Rows, is_seen: Array) -> Array:
        """Lengths x series: how many harmonics the marked rows x series pin down all through each
        season. Across a part that has no rows, every further one multiplies the curve's errors."""
        found = np.outer(self.harmonics, np.ones(is_seen.shape[1], int))
        for own, length in zip(found, self.lengths):
            doubtful = np.flatnonzero(~is_seen.all(axis=0) | (len(is_seen) < length))
            if len(doubtful) and own[0] > 1:
                phases = self.places(rows, length) % length
                own[doubtful] = _determined(phases, is_seen[:, doubtful], length, int(own[0]))
        return found

    def is_determined(self, rows: Rows) -> Array:
        """Series x terms, by each series' own rows."""
        most = dict(zip(self.lengths, self.determined_harmonics(rows, ~np.isnan(rows.y))))
        marks = np.ones((rows.y.shape[1], len(self.names)), bool)
        for own, (_, length, angle, _) in zip(
            marks.T, _fourier_terms(self.lengths, self.harmonics)
        ):
            own &= round(angle * length / (2 * np.pi)) <= most[length]
        return marks

    def first_harmonics(self) -> "Season":
        return replace(self, harmonics=tuple(min(count, 1) for count in self.harmonics), steps=None)


NO_SEASON = Season()


@dataclass(frozen=True)
class SeasonChoice:
    """The `season_length` and `n_harmonics` parameters, checked. None stands for "auto"."""

    lengths: tuple[float, ...] = ()
    harmonics: tuple[int | None, ...] = ()
    #: Whether any long whole season may have step effects, rather than only days and weeks.
    asks_for_steps: bool = False
    #: What `on_calendar` finds: see `Season`.
    cycles: tuple[float, ...] = ()
    start: int = 0
    per_day: int = 24
    #: What `observed_in` finds: for each length, the most harmonics that the rows can determine.
    determined: tuple[int, ...] = ()

    @classmethod
    def checked(cls, season_length: object, n_harmonics: object) -> "SeasonChoice":
        asks_for_steps = isinstance(n_harmonics, str) and n_harmonics == "steps"
        n_harmonics = "auto" if asks_for_steps else n_harmonics
        if season_length is None and isinstance(n_harmonics, str) and n_harmonics == "auto":
            return NO_SEASON_CHOICE
        given = season_length if is_sequence(season_length) else [season_length]
        lengths = tuple(check_number("season_length", n, above=0) for n in given if n is not None)
        if any(n < 2 and n != 1 for n in lengths) or len(set(lengths)) < len(lengths):
            raise ValueError(
                "season_length must be None or 1 for no season, a number of steps of at least 2, "
                f"or a tuple of different ones such as (7, 365.25); got {season_length!r}."
            )
        counts = (
            list(n_harmonics) if is_sequence(n_harmonics) else [n_harmonics] * max(len(lengths), 1)
        )
        if lengths and len(counts) != len(lengths):
            raise ValueError(
                "n_harmonics must be 'auto', 'steps', an integer, or one for each of the "
                f"{len(lengths)} season length(s); got {n_harmonics!r}."
            )
        checked = [None if n == "auto" else check_integer("n_harmonics", n, 0) for n in counts]
        kept = {length: count for length, count in zip(lengths, checked) if length > 1}
        return cls(tuple(kept), tuple(kept.values()), asks_for_steps)

    def on_calendar(self, rows: Rows) -> "SeasonChoice":
        """With each length that stands for a day, a week or a year counted on the timetable."""
        if not (self.lengths and rows.clock and (timetable := rows.clock.timetable)):
            return self
        cycles = [timetable.cycle(length) for length in self.lengths]
        counts = dict(zip((c or length for c, length in zip(cycles, self.lengths)), self.harmonics))
        counts.pop(1, None)  # a week with one open day
        return replace(
            self,
            lengths=tuple(map(float, counts)),
            harmonics=tuple(counts.values()),
            cycles=tuple(filter(None, cycles)),
            start=int(rows.clock.places(1)[0]) - rows.origin,
            per_day=timetable.per_day,
        )

    def observed_in(self, rows: Rows, needs_every_series: bool = False) -> "SeasonChoice":
        """As `on_calendar`, and held to the harmonics that the rows with values can determine."""
        choice = self.on_calendar(rows)
        if not choice.lengths:
            return choice
        is_seen = (np.all if needs_every_series else np.any)(~np.isnan(rows.y), axis=1)
        most = choice.after(count_values(rows.y)).determined_harmonics(rows, is_seen[:, None])
        return replace(choice, determined=tuple(most[:, 0].tolist()))

    @property
    def stepped(self) -> list[int]:
        """The lengths whose steps may have effects of their own. Each divides the last."""
        day = self.per_day
        longest = max(7 * day, _WEEK_OF_FIVE_MINUTES)
        whole = [
            int(length)
            for length, count in zip(self.lengths, self.harmonics)
            if count is None
            and length > _SHORT_SEASON
            and length.is_integer()
            and (self.asks_for_steps or (day > 1 and length % day == 0 and length <= longest))
        ]
        return whole and sorted(n for n in {day, *whole} if n > 1 and max(whole) % n == 0)

    def stepped_in(self, rows: Rows) -> list[int]:
        """Without any that is longer than both a week and the rows: its table would be empty."""
        return [n for n in self.stepped if n <= max(len(rows.y), 7 * self.per_day)]

    def suited_to(self, rows: Rows, lags: Lags, needs_every_series: bool = False) -> Season:
        """The terms for these rows, in a model that regresses on these lags of them."""
        if not self.lengths:
            return NO_SEASON
        choice = self.observed_in(rows, needs_every_series)
        season = choice.after(count_values(rows.y))
        if not (lengths := choice.stepped_in(rows)):
            return season
        left, places = season.unexplained(rows, lags, lengths)
        return replace(season, steps=learn_step_effects(left, places, lengths, rows.origin))

    def after(self, n_rows: int) -> Season:
        """The Fourier terms for a series with this many values."""
        counts = []
        for length, count in zip(self.lengths, self.harmonics):
            if count is None:
                is_short = length.is_integer() and length <= _SHORT_SEASON
                n_seasons = int(n_rows / length)
                count = max(n_seasons - 1, min(n_seasons, 1))
                count = count if is_short else min(count, _MOST_SMOOTH_HARMONICS)
            counts.append(min(count, int(length // 2)))  # a higher one would repeat a lower one
        counts = list(map(min, counts, self.determined or counts))
        return Season(self.lengths, tuple(counts), self.cycles, self.start)

    def with_coefficients(self, n_coefficients: int) -> Season:
        """The terms of a model whose parameters are given."""
        if len(self.lengths) == 1 and self.harmonics == (None,):
            return SeasonChoice(self.lengths, (math.ceil(n_coefficients / 2),)).after(0)
        if None in self.harmonics:
            raise ValueError("With several season lengths, from_params needs n_harmonics.")
        return self.after(0)

    def notes(self, n_rows: int, windows: tuple[int, ...] = ()) -> list[Note]:
        """Warnings about a season that the series is too short for."""
        notes: list[Note] = []
        for length, count, most in zip(self.lengths, self.harmonics, self.after(n_rows).harmonics):
            if count is None and n_rows < length:
                text = f"The series is shorter than one season of {length:g} steps, so that season"
                notes.append((DataWarning, f"{text} is left out. Give n_harmonics to force it."))
            if count and most < min(count, length // 2):
                text = (
                    f"Part of the season of {length:g} steps has no values, so it gets {most} "
                    f"harmonic(s) and not {count}: more would swing there. Lower n_harmonics."
                )
                notes.append((DataWarning, text))
            spanning = [window for window in windows if abs(window - length) <= 1]
            if spanning and n_rows < FEWEST_SEASONS_FOR_WINDOW * length:
                text = (
                    f"The window of {spanning[0]} steps spans a season, but the series has fewer "
                    f"than {FEWEST_SEASONS_FOR_WINDOW} seasons to learn its coefficient from, "
                    "which makes forecasts worse. Use shorter windows, such as (1, 2, 4)."
                )
                notes.append((DataWarning, text))
        return notes


NO_SEASON_CHOICE = SeasonChoice()


def count_values(y: Array) -> int:
    """The rows in which any column has a value."""
    return int(np.count_nonzero(~np.isnan(y).all(axis=1)))
