"""Labels made of a year and a number within it: 2020-W01, 202052, 202012."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from harlearn._core.typing import Array

#: The weekday, from Monday, that weeks start on. In both systems week 1 holds 4 January.
_FIRST_DAY = {"iso": 0, "cdc": 6}
_PER_YEAR = {"52 weeks": 52, "53 weeks": 53, "months": 12}
_TEXT = re.compile(r"(\d{4})([-/_ ]?(?:[KkEe]?[Ww]|(?i:week|wk) ?|[Mm])|[-/_ ])(\d{1,2})")
_WEEK_NAME = re.compile(r"(?i)w(ee)?k|woche|semana")
_MONTH_NAME = re.compile(r"(?i)mon(th|at)|mm$")
CHOOSE = (
    "To choose, convert them with harlearn.preprocessing.period_dates(labels, 'iso'), 'cdc' or "
    "'months', and use the result as the index."
)


def _first_week(years: Array, system: str) -> Array:
    """The number of each year's week 1, counted from the week of 1 January 1970."""
    fourth = (years - 1970).astype("M8[Y]").astype("M8[D]").view(np.int64) + 3
    return (fourth + 3 - _FIRST_DAY[system]) // 7


@dataclass(frozen=True)
class Numbering:
    """One way to count periods, and its spelling."""

    system: str
    #: What stands between the year and the number; None for integers.
    between: str | None = None
    digits: int = 2
    #: Other systems that count the labels seen so far alike, and the last of those labels. Later
    #: ones may show that a rival was right.
    rivals: tuple[str, ...] = ()
    last: tuple[int, int] | None = None
    #: Added to each tick, so that the ticks seen so far still hold when a rival takes over.
    offset: int = 0

    def _start(self, years: Array) -> Array:
        if self.system in _PER_YEAR:
            return (years - 1970) * _PER_YEAR[self.system]
        return _first_week(years, self.system)

    def fits(self, years: Array, numbers: Array) -> bool:
        return bool(
            ((numbers >= 1) & (numbers <= self._start(years + 1) - self._start(years))).all()
        )

    def ticks(self, years: Array, numbers: Array) -> Array:
        return self._start(years) + numbers - 1 + self.offset

    def _split(self, ticks: Array) -> tuple[Array, Array]:
        ticks = ticks - self.offset
        years = 1970 + np.floor(ticks / _PER_YEAR.get(self.system, 365.2425 / 7)).astype(int) + 1
        for _ in range(2):
            years = years - (self._start(years) > ticks)
        return years, ticks - self._start(years) + 1

    def labels(self, ticks: Array) -> pd.Index:
        years, numbers = self._split(ticks)
        if self.between is None:
            return pd.Index(100 * years + numbers)
        return pd.Index([f"{y}{self.between}{n:0{self.digits}}" for y, n in zip(years, numbers)])

    def dates(self, ticks: Array) -> pd.DatetimeIndex:
        """The first day of each period."""
        if self.system in _FIRST_DAY:
            days = (7 * (ticks - self.offset) - 3 + _FIRST_DAY[self.system]).astype("M8[D]")
        elif self.system == "months":
            days = ticks.astype("M8[M]").astype("M8[D]")
        else:
            years, numbers = self._split(ticks)
            new_year = (years - 1970).astype("M8[Y]").astype("M8[D]")
            days = new_year + (7 * (numbers - 1)).astype("m8[D]")
        return pd.DatetimeIndex(days.astype("M8[us]"))


def looks_like_period(text: object) -> bool:
    return isinstance(text, str) and bool(_TEXT.fullmatch(text.strip()))


def split_codes(labels: pd.Index) -> tuple[Array, Array, str | None, int] | None:
    """Each label's year and number, and their spelling; None unless all could be such labels."""
    if labels.dtype.kind in "iu":
        codes = labels.to_numpy(np.int64)
        if (
            not 1800_00 <= codes[0] <= 2299_53
            or not ((codes >= 1800_00) & (codes <= 2299_53) & (codes % 100 <= 53)).all()
        ):
            return None
        return codes // 100, codes % 100, None, 2
    if not looks_like_period(labels[0]):
        return None
    matches = [match for label in labels if (match := _TEXT.fullmatch(str(label).strip()))]
    if len(matches) < len(labels):
        return None
    years, numbers = (np.array([int(match[group]) for match in matches]) for group in (1, 3))
    return years, numbers, matches[0][2], min(len(match[3]) for match in matches)


def _systems(years: Array, numbers: Array, between: str | None, name: str) -> list[str]:
    """The readings that the spelling, the name and the numbers leave open, likeliest first."""
    weeks = (
        ["cdc", "iso"]
        if re.search(r"(?i)epi|mmwr|cdc|\bew", f"{name} {between}")
        else ["iso", "cdc"]
    )
    weeks += ["52 weeks", "53 weeks"]
    if "m" in (between or "").lower():
        return ["months"]
    if "w" in (between or "").lower() or numbers.max() > 12 or _WEEK_NAME.search(name):
        return weeks
    if between is not None or np.ptp(years) or _MONTH_NAME.search(name):
        return ["months"]
    raise ValueError(
        f"The row labels, such as {years[0]}{numbers[0]:02}, could be a year and a month, or "
        f"a year and a week. {CHOOSE} If they only count the rows, use X.reset_index(drop=True)."
    )


def read_periods(labels: pd.Index, known: Numbering | None) -> tuple[Array, Numbering] | None:
    """Return None for labels of another kind. `known` is the numbering seen at fit."""
    if (parts := split_codes(labels)) is None:
        return None
    years, numbers, between, digits = parts
    if between is None and known is None and (not numbers.all() and np.ptp(years) == 0):
        return None  # row numbers from a round one
    systems = (
        [known.system, *known.rivals]
        if known
        else _systems(years, numbers, between, str(labels.name))
    )
    readings = [Numbering(system, between, digits) for system in systems]
    if known is None and readings[0].system == "months" and between in ("-", "/"):
        return None  # these have always been read as dates
    readings = [reading for reading in readings if reading.fits(years, numbers)]
    if not readings:
        stray = labels[np.argmin(numbers) if not numbers.all() else np.argmax(numbers)]
        how = f"the numbering of the training series ({known.system})" if known else "any numbering"
        cure = (
            "Correct it, or label all the rows with dates and fit again."
            if known
            else "Correct it."
        )
        raise ValueError(
            f"The row label {stray!r} is not a week or month in {how}. Weeks start at 1, and ISO "
            f"and CDC weeks have a week 53 in different years. {cure}"
        )
    # The right system leaves no phantom week 53 between the labels.
    seen = years, numbers
    if known and known.last:
        last = np.array(known.last)[:, None]
        seen = np.append(last[0], years), np.append(last[1], numbers)
        readings = [
            replace(r, offset=(known.ticks(*last) - r.ticks(*last)).item()) for r in readings
        ]
        best = min(readings, key=lambda r: np.count_nonzero(np.diff(np.unique(r.ticks(*seen))) > 1))
    else:
        best = min(readings, key=lambda reading: np.ptp(reading.ticks(years, numbers)))
    alike = [r.system for r in readings if not np.ptp(r.ticks(*seen) - best.ticks(*seen))]
    newest = np.argmax(best.ticks(*seen))
    rivals = tuple(system for system in alike if system != best.system)
    best = replace(best, rivals=rivals, last=(int(seen[0][newest]), int(seen[1][newest])))
    return best.ticks(years, numbers), best
