"""Seasonal terms: sines and cosines of the steps since the first training row."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harlearn._typing import Array
from harlearn._validation import check_integer, check_number, is_sequence
from harlearn.base.fit import Note
from harlearn.exceptions import DataWarning
from harlearn.process import Rows

#: A whole season up to this long can have an effect for each step. Longer ones stay smooth.
_SHORT_SEASON = 12
_MOST_SMOOTH_HARMONICS = 3
#: A season-long window is nearly constant within a season, so each season is one observation of it.
FEWEST_SEASONS_FOR_WINDOW = 5


@dataclass(frozen=True)
class Season:
    lengths: tuple[float, ...] = ()
    #: How many harmonics each length has.
    harmonics: tuple[int, ...] = ()

    def _waves(self) -> list[tuple[str, float, bool]]:
        """Each term's name, its angle per step, and whether it is a sine."""
        waves = []
        seen = set()
        for length, count in zip(self.lengths, self.harmonics):
            suffix = f"_of_{length:g}" if len(self.lengths) > 1 else ""
            for order in range(1, count + 1):
                if (cycles := round(order / length, 12)) in seen:  # as with lengths 7 and 14
                    continue
                seen.add(cycles)
                # At half the season the sine is zero at every step.
                for wave in ("cos",) if 2 * order == length else ("sin", "cos"):
                    angle = order * 2 * np.pi / length
                    waves.append((f"{wave}_{order}{suffix}", angle, wave == "sin"))
        return waves

    @property
    def names(self) -> list[str]:
        return [name for name, _, _ in self._waves()]

    def terms(self, origin: int, n_rows: int) -> Array:
        """Rows x terms, for rows that begin `origin` steps after the first training row."""
        waves = self._waves()
        terms = np.empty((len(waves), n_rows))
        for term, (_, angle, is_sine) in zip(terms, waves):
            term[:] = (np.sin if is_sine else np.cos)(np.arange(origin, origin + n_rows) * angle)
        return terms.T

    def beside_covariates(self, rows: Rows) -> Array:
        """Everything that is known of each row beforehand: its covariates, then these terms."""
        assert rows.slots is None, "these series have covariates of their own"
        if not any(self.harmonics):
            return rows.exog
        return np.hstack([rows.exog, self.terms(rows.origin, len(rows.exog))])

    def in_groups(self, rows: Rows, size: int) -> Iterator[Array]:
        """The same for `size` series at a time, as rows x series x regressors. The series axis has
        length 1 if all share them all."""
        starts = range(0, rows.y.shape[1], size)
        if rows.slots is None:
            yield from [self.beside_covariates(rows)[:, None]] * len(starts)
            return
        terms = self.terms(rows.origin, len(rows.y))[:, None]
        for start in starts:
            own = rows.exog[:, rows.slots[start : start + size]]
            yield np.dstack([own, np.repeat(terms, own.shape[1], axis=1)])

    def effect(self, rows: Rows, coef: Array) -> Array:
        """Rows x series, given series x coefficients of the covariates and then of these terms."""
        if rows.slots is None:
            return self.beside_covariates(rows) @ coef.T
        effect = self.terms(rows.origin, len(rows.y)) @ coef[:, rows.slots.shape[1] :].T
        for columns, weights in zip(rows.slots.T, coef.T):
            effect += rows.exog[:, columns] * weights
        return effect

    def first_harmonics(self) -> "Season":
        return Season(self.lengths, tuple(min(count, 1) for count in self.harmonics))


NO_SEASON = Season()


@dataclass(frozen=True)
class SeasonChoice:
    """The `season_length` and `n_harmonics` parameters, checked. None stands for "auto"."""

    lengths: tuple[float, ...] = ()
    harmonics: tuple[int | None, ...] = ()

    @classmethod
    def checked(cls, season_length: object, n_harmonics: object) -> "SeasonChoice":
        if season_length is None and isinstance(n_harmonics, str) and n_harmonics == "auto":
            return cls()
        given = season_length if is_sequence(season_length) else [season_length]
        lengths = tuple(check_number("season_length", n, above=1) for n in given if n is not None)
        if any(length < 2 for length in lengths) or len(set(lengths)) < len(lengths):
            raise ValueError(
                "season_length must be None, a number of steps of at least 2, or a tuple of "
                f"different ones such as (7, 365.25); got {season_length!r}."
            )
        counts = (
            list(n_harmonics) if is_sequence(n_harmonics) else [n_harmonics] * max(len(lengths), 1)
        )
        if lengths and len(counts) != len(lengths):
            raise ValueError(
                f"n_harmonics must be 'auto', an integer, or one for each of the {len(lengths)} "
                f"season length(s); got {n_harmonics!r}."
            )
        checked = [None if n == "auto" else check_integer("n_harmonics", n, 0) for n in counts]
        return cls(lengths, tuple(checked[: len(lengths)]))

    def after(self, n_rows: int) -> Season:
        """The terms for a series with this many values."""
        counts = []
        for length, count in zip(self.lengths, self.harmonics):
            if count is None:
                is_short = length.is_integer() and length <= _SHORT_SEASON
                n_seasons = int(n_rows / length)
                count = max(n_seasons - 1, min(n_seasons, 1))
                count = count if is_short else min(count, _MOST_SMOOTH_HARMONICS)
            counts.append(min(count, int(length // 2)))  # a higher one would repeat a lower one
        return Season(self.lengths, tuple(counts))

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
        for length, count in zip(self.lengths, self.harmonics):
            if count is None and n_rows < length:
                text = f"The series is shorter than one season of {length:g} steps, so that season"
                notes.append((DataWarning, f"{text} is left out. Give n_harmonics to force it."))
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
