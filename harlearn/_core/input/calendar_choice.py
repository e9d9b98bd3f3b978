"""Choose a series' calendar, from its labels or from the `calendar` parameter."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from harlearn._core.input.calendar import (
    Calendar,
    CalendarSetting,
    Consecutive,
    EvenSteps,
    Frequency,
    Months,
    MovedSteps,
    OpeningHours,
    PartsOfMonth,
    TradingDays,
    WeeksOfYear,
    months_and_days,
)
from harlearn._core.input.dates import DAY, HOUR, ONE_MONTH
from harlearn._core.input.labels import SHUFFLED_CURE, LabelStyle
from harlearn._core.input.timetable import SINCE_MONDAY, WEEK, open_slots
from harlearn._core.typing import Array

#: The share of gaps that must keep to a period for the rest to be moves. 4-4-5 weeks have less.
_REGULAR = 0.7
_NAMED = ("infer", "trading", "rows")
#: Frequencies that the labels alone reveal, as a calendar that is much faster than pandas'.
_PLAIN_OFFSETS = re.compile(
    r"Day|Hour|Minute|Second|Milli|Micro|Week|(Month|Quarter|Year)(End|Begin)"
)


#: pandas 2's frequency names that pandas 3 dropped. Programs and saved models still hold them.
_RENAMED = {name: name + "E" for name in ("M", "BM", "SM", "CBM", "Q", "BQ", "Y", "BY")}
_RENAMED |= {"A": "YE", "BA": "BYE", "AS": "YS", "BAS": "BYS", "H": "h", "BH": "bh", "CBH": "cbh"}
_RENAMED |= {"T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns", "m": "ME", "d": "D", "w": "W"}


def _to_offset(frequency: object) -> pd.offsets.BaseOffset:
    if isinstance(frequency, str):
        if re.match(r"[a-z]{5}", frequency):  # pandas 2 would first advise writing it in capitals
            raise ValueError(f"{frequency!r} is not a frequency.")
        frequency = re.sub(
            r"(?<![A-Za-z-])[A-Za-z]+", lambda name: _RENAMED.get(name[0], name[0]), frequency
        )
    return to_offset(frequency)


def check_calendar(calendar: object) -> None:
    if (isinstance(calendar, str) and calendar in _NAMED) or isinstance(calendar, Calendar):
        return
    try:
        valid = _to_offset(calendar).n > 0
    except (AttributeError, TypeError, ValueError):
        valid = False
    if not valid:
        raise ValueError(
            "calendar must be 'infer', 'trading', 'rows', a pandas frequency such as 'D', or the "
            f"result of read_calendar; got {calendar!r}."
        )


def style_of(calendar: object) -> LabelStyle | None:
    """What a `calendar` parameter already says of the labels."""
    return calendar.style if isinstance(calendar, Calendar) else None


def choose_calendar(
    ticks: Array, style: LabelStyle, freq: pd.offsets.BaseOffset | None, calendar: CalendarSetting
) -> tuple[Calendar, Array]:
    """Return the calendar, and its steps from each tick to the next."""
    if isinstance(calendar, Calendar):
        if style.describe() != calendar.style.describe():
            raise ValueError(
                f"X is labelled with {style.describe()}, but its calendar was read from "
                f"{calendar.style.describe()}. Read it from X, or use calendar='infer'."
            )
        return calendar.numbered_like(style), calendar.steps(ticks)
    style = _anchored(ticks, style)
    if calendar != "infer":
        chosen = _requested(ticks, style, calendar)
        return chosen, chosen.steps(ticks)
    for candidate in _candidates(ticks, style, freq):
        steps = candidate.steps(ticks)
        if _fits(steps):
            # Where every other step is missing, the rows may be twice as long, and have moved.
            moved = _moved(ticks, style) if steps.sum() > 1.5 * len(ticks) else None
            return (moved, moved.steps(ticks)) if moved else (candidate, steps)
    if (moved := _moved(ticks, style)) and _fits(moved.steps(ticks)):
        return moved, moved.steps(ticks)
    raise ValueError(
        f"The row labels from {style.show(ticks[0])} to {style.show(ticks[-1])} are too uneven "
        "for any calendar: more than half of the steps would be missing. "
        f"{_uneven_cure(ticks, style)} {SHUFFLED_CURE}"
    )


def _fits(steps: Array) -> bool:
    """A calendar on which most rows would be missing is the wrong calendar."""
    return np.count_nonzero(steps) == len(steps) and steps.sum() < 2 * len(steps) + 2


def _uneven_cure(ticks: Array, style: LabelStyle) -> str:
    gaps = np.diff(ticks)
    longest = int(gaps.argmax())
    if len(gaps) > 2 and 2 * gaps[longest] > gaps.sum():
        return (
            f"Nothing lies between {style.show(ticks[longest])} and "
            f"{style.show(ticks[longest + 1])}. Correct a stray label, or drop one side."
        )
    return "Only if each row is one step all the same, set calendar='rows'."


def _moved(ticks: Array, style: LabelStyle) -> Calendar | None:
    """For rows at a regular period, a few of whose gaps show that the reporting day moved."""
    if style.kind != "datetime" or len(ticks) < 4:
        return None
    is_daily = np.median(np.diff(ticks)) >= DAY - HOUR
    times = style.to_wall(ticks) if is_daily else ticks
    months, days = months_and_days((times // DAY).view("M8[D]"))
    calendar: Calendar
    if np.diff(months).all() and np.mean(np.diff(days) == 0) >= _REGULAR:
        phases = days
        calendar = Months(style, _common_step(np.diff(months)), _usual(days))
    else:
        gaps = np.diff(times // DAY * DAY if is_daily else times)
        step = int(pd.Series(gaps).mode()[0])
        if not step or np.mean(gaps % step == 0) < _REGULAR:
            return None
        phases = times % step
        calendar = MovedSteps(style, step, bool(is_daily), _usual(phases))
    return calendar if np.ptp(phases) and calendar.steps(ticks).all() else None


def _usual(values: Array) -> int:
    """The last, unless the two before it agree on another: one row may have moved for a holiday."""
    return int(values[-2] if values[-2] == values[-3] else values[-1])


def _anchored(ticks: Array, style: LabelStyle) -> LabelStyle:
    """Daily or longer rows in a fixed zone may be another zone's days, which move in summer."""
    if style.zone is None or len(ticks) < 2 or np.diff(ticks).min() < DAY - HOUR:
        return style
    if style.index(ticks[:1]).tz.utcoffset(None) is None:
        return style
    return replace(style, anchor=int(style.to_wall(ticks[-1:])[0] % DAY))


def _requested(ticks: Array, style: LabelStyle, calendar: CalendarSetting) -> Calendar:
    if isinstance(calendar, str) and calendar == "rows":  # an offset would parse the word
        gaps = np.sort(np.diff(ticks))
        return Consecutive(style, int(gaps[len(gaps) // 2]) if len(gaps) else _unit_step(style))
    if style.kind != "datetime":
        raise ValueError(
            f"calendar={calendar!r} needs dates as row labels, but X has {style.describe()}. "
            "Give X a DatetimeIndex, or use calendar='infer' or 'rows'."
        )
    if calendar == "trading":
        return TradingDays(style, _open_weekdays(style.to_wall(ticks) // DAY) or "1111100")
    return Frequency(style, _to_offset(calendar))


def _unit_step(style: LabelStyle) -> int:
    return 1 if style.kind in ("integer", "period", "numbered", "fiscal") else DAY


def _common_step(gaps: Array) -> int:
    smallest = gaps.min()
    return int(smallest if smallest == 1 or gaps.max() == smallest else np.gcd.reduce(gaps))


def _candidates(
    ticks: Array, style: LabelStyle, freq: pd.offsets.BaseOffset | None
) -> Iterator[Calendar]:
    dated = style.kind == "datetime"
    if dated and freq is not None:
        if type(freq) is pd.offsets.BusinessDay and freq.n == 1:
            yield TradingDays(style)
        elif len(ticks) < 8 or not _PLAIN_OFFSETS.fullmatch(type(freq).__name__):
            yield Frequency(style, freq)
    if len(ticks) == 1:
        yield EvenSteps(style, _unit_step(style), on_wall_clock=dated)
        return
    if dated:
        wall = style.to_wall(ticks)
        days = wall // DAY
        if not np.count_nonzero(wall - days * DAY != wall[0] % DAY):
            yield from _day_calendars(days, style)
    gaps = ticks[1:] - ticks[:-1]
    step = _common_step(gaps)
    has_gaps = ticks[-1] - ticks[0] >= step * len(ticks)
    is_within_days = dated and DAY // 1440 <= step < DAY and np.median(gaps) < DAY - HOUR
    if has_gaps and is_within_days and (slots := open_slots(wall, step)) is not None:
        yield OpeningHours(style, tuple(slots.tolist()), step)
    yield EvenSteps(style, step)
    if dated and len(ticks) >= 3:
        inferred = pd.DatetimeIndex(style.index(ticks), freq="infer").freq
        for name in [inferred] if inferred else ["SMS", "SME"]:
            yield Frequency(style, to_offset(name))
        yield from _drifting_days(ticks, style)


def _drifting_days(ticks: Array, style: LabelStyle) -> Iterator[Calendar]:
    """Trading days stamped at a closing time that moves."""
    days = style.to_wall(ticks) // DAY
    if (np.diff(days) > 0).all():
        yield from _trading_days(days, style)


def _trading_days(days: Array, style: LabelStyle) -> Iterator[Calendar]:
    # Rows a week apart are weekly, on however many weekdays they have fallen.
    is_weekly = 4 * np.count_nonzero(np.diff(days) < 6) < len(days) - 1
    weekmask = None if is_weekly else _open_weekdays(days)
    if weekmask and 2 * len(days) * 7 > (days[-1] - days[0]) * weekmask.count("1"):
        yield TradingDays(style, weekmask)


def _day_calendars(days: Array, style: LabelStyle) -> Iterator[Calendar]:
    gaps = days[1:] - days[:-1]
    if not (shortest := gaps.min()):  # the hour that a clock change repeats
        return
    step = 1 if shortest == 1 else _common_step(gaps)
    if shortest >= 24:
        yield from _month_calendars(days.view("M8[D]"), style, weekly=step % 7 == 0)
    if shortest >= 3 and step % 7:
        yield from _parts_of_months(days.view("M8[D]"), style)
    if step == 1 and 2 * np.count_nonzero(gaps == 7) > len(gaps):
        in_year = days - days.view("M8[D]").astype("M8[Y]").astype("M8[D]").view(np.int64)
        if not np.ptp(in_year % 7):
            yield WeeksOfYear(style, max(int(in_year.max()) // 7 + 1, 52), int(in_year[0] % 7))
    if step == 1 and gaps.max() > 1:
        yield from _trading_days(days, style)
    yield EvenSteps(style, step * DAY, on_wall_clock=True)


def _month_calendars(dates: Array, style: LabelStyle, weekly: bool) -> Iterator[Calendar]:
    months = dates.astype("M8[M]")
    gaps = np.diff(months.view(np.int64))
    if not gaps.all():
        return
    step = _common_step(gaps)
    day = (dates - months.astype("M8[D]")).view(np.int64) + 1
    days_left = ((months + ONE_MONTH).astype("M8[D]") - dates).view(np.int64) - 1
    if not days_left.any():
        yield Months(style, step, 31)
    elif ((day == day.max()) | (days_left == 0)).all():
        yield Months(style, step, int(day.max()))
    elif weekly:
        return
    elif days_left.max() < 6:
        yield Months(style, step, 31, "backward")
    elif day.max() <= 6:
        yield Months(style, step, 1, "forward")
    elif np.ptp(day) <= 6:
        yield Months(style, step, int(np.median(day)))


def _parts_of_months(dates: Array, style: LabelStyle) -> Iterator[Calendar]:
    months, days = months_and_days(dates)
    found, counts = np.unique(days, return_counts=True)
    parts = tuple(found.tolist())
    is_ten_days = parts in ((1, 11, 21), (10, 20, 31)) and np.ptp(months) > 0
    recurs = 2 <= len(parts) <= 6 and 2 * counts.min() > max(np.ptp(months), 2)
    # The 28th to the 30th are sometimes the last, so they would not keep their own numbers.
    if (is_ten_days or recurs) and not {28, 29, 30} & set(parts):
        yield PartsOfMonth(style, parts)


def _open_weekdays(days: Array) -> str | None:
    """Return a weekmask if some days of the week are (all but) never used."""
    counts = np.bincount(days - days // 7 * 7, minlength=7).tolist()  # % is slow
    counts = counts[4:] + counts[:4]  # day 0 was a Thursday
    span = days[-1] - days[0]
    if span < 28:
        crosses_weekend = (days[0] + 3) % 7 + span >= 7
        return "1111100" if crosses_weekend and not any(counts[5:]) else None
    most = max(counts)
    weekmask = "".join(["01"[5 * count > most] for count in counts])
    on_closed_days = sum(count for count in counts if 5 * count <= most)
    return weekmask if "0" in weekmask and 4 * on_closed_days < len(days) else None


def with_absent_ticks(ticks: Array, style: LabelStyle, most: int) -> Array | None:
    """Add every step that has no row, however few have one, but for times that are closed.

    None if there would be more than `most`.
    """
    if len(ticks) < 2:
        return ticks
    style = _anchored(ticks, style)
    if np.diff(ticks).min() > 2 * DAY and (moved := _moved(ticks, style)):
        absent = moved.steps(ticks) - 1
        added = [moved.after(ticks[row], absent[row]) for row in np.flatnonzero(absent)]
        return np.unique(np.concatenate([ticks, *added])) if absent.sum() <= most else None
    for calendar in _candidates(ticks, style, None):
        steps = calendar.steps(ticks)
        if steps.all() and not isinstance(calendar, TradingDays):
            break
    if steps.sum() == len(steps) or steps.sum() > most:
        return ticks if steps.sum() <= most else None
    every = calendar.after(ticks[0], int(steps.sum()))
    is_daily = isinstance(calendar, EvenSteps) and calendar.step == DAY
    if is_daily and (slots := open_slots(style.to_wall(ticks), DAY)) is not None:
        every = every[np.isin((style.to_wall(every) + SINCE_MONDAY) % WEEK, slots)]
    is_new = ~np.isin(style.to_wall(every), style.to_wall(ticks)) | (style.anchor is None)
    return np.union1d(ticks, every[is_new & (every < ticks[-1])])
