"""Read holidays from dates, a table, a country's code, or an object of the holidays package."""

import copy
import datetime
import re
import warnings
from collections import defaultdict
from collections.abc import Container, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input.dates import DAY, looks_like_date, parse_dates
from harlearn._core.input.labels import read_labels
from harlearn._core.input.panel import from_polars
from harlearn._core.optional import is_instance, is_polars
from harlearn._core.typing import Array
from harlearn._core.validation import list_some
from harlearn.exceptions import DataWarning, warn
from harlearn.preprocessing._table_checks import warn_of_lookalike_keys

#: With no language, the package takes the shell's, and holidays have other names in each.
_LANGUAGE = "en_US"


@dataclass(frozen=True)
class Holidays:
    #: For each effect, its days since 1970.
    days: dict[str, Array]
    #: Whether those include the days before and after.
    has_windows: bool = False
    #: The years that the holidays package knows, if they come from there.
    years: tuple[int, ...] | None = None


def read_holidays(given: Any, years: range, by_name: bool) -> Holidays:
    if isinstance(given, pd.DataFrame) or is_instance(given, "polars", "DataFrame", "LazyFrame"):
        return _of_table(from_polars(given) if is_polars(given) else given)
    known = None
    if isinstance(given, str) and not looks_like_date(given):
        given, known = _of_country(given, years)
    elif is_instance(given, "holidays", "HolidayBase"):
        given, known = _of_package(given, years)
    if isinstance(given, Mapping) and all(isinstance(key, datetime.date) for key in given):
        dates = defaultdict(list)
        for date, names in given.items():
            for name in str(names).split("; ") if by_name else ["holiday"]:
                dates[name].append(date)
        given = dates
    if not isinstance(given, Mapping):
        given = {} if given is None else {"holiday": given}
    return Holidays({str(name): _as_days(own) for name, own in given.items()}, years=known)


def shifted_name(name: str, shift: int) -> str:
    return f"{name}_{'before' if shift < 0 else 'after'}_{abs(shift)}" if shift else name


def warn_of_unknown_years(years: range, known: Container[int]) -> None:
    if unknown := [year for year in years if year not in known]:
        warn(
            f"The holidays package lacks the holidays of {list_some(unknown)}, or some of them, so "
            "they pass for ordinary days. Give holidays as dates, with those years' among them.",
            DataWarning,
        )


def _of_table(table: pd.DataFrame) -> Holidays:
    """Prophet's table, in which each date may have its own window of days."""
    spelt = table.rename(columns=lambda name: re.sub(r"\W+", "_", str(name).strip().lower()))
    table = spelt.dropna(how="all")
    if not {"holiday", "ds"} <= set(table) or table[["holiday", "ds"]].isna().any(axis=None):
        raise ValueError(
            "A table of holidays needs a name in the column 'holiday' and a date in the column "
            f"'ds', on each row; it has the columns {table.columns.tolist()}."
        )
    sides = ["lower_window", "upper_window"]
    given = table.reindex(columns=sides)
    ends = given.apply(pd.to_numeric, errors="coerce").astype(float).mask(given.isna(), 0)
    lower, upper = ends.to_numpy().T
    if (is_wrong := (lower > 0) | (upper < 0) | (ends % 1 != 0).any(axis=1).to_numpy()).any():
        raise ValueError(
            "In a table of holidays, lower_window must be a whole number of days up to 0, and "
            f"upper_window one from 0 on; got {given[is_wrong].iloc[0].tolist()}."
        )
    warn_of_lookalike_keys(pd.Index(table["holiday"]))
    days = {}
    for name in table["holiday"].unique():
        is_own = (table["holiday"] == name).to_numpy(bool)
        shifts = range(int(lower[is_own].min()), int(upper[is_own].max()) + 1)
        for shift in sorted(shifts, key=abs):
            dates = table["ds"][is_own & (lower <= shift) & (shift <= upper)]
            days[shifted_name(str(name), shift)] = _as_days(dates) + shift
    return Holidays(days or {"holiday": _as_days([])}, has_windows=not set(sides).isdisjoint(table))


@lru_cache(16)
def _of_country(code: str, years: range) -> tuple[dict[datetime.date, str], tuple[int, ...]]:
    try:
        import holidays
    except ImportError:
        raise ImportError(
            "A country's holidays need the holidays package: pip install harlearn[holidays]. Or "
            "give the dates themselves."
        ) from None
    country, _, region = code.partition("-")
    try:
        whole = holidays.country_holidays(country.upper())
    except NotImplementedError:
        raise ValueError(
            f"holidays must be dates, or an ISO code such as 'US' or 'DE-BY'; got {code!r}."
        ) from None
    regions = {name.upper(): name for name in (*whole.subdivisions, *whole.subdivisions_aliases)}
    try:
        found = holidays.country_holidays(
            country.upper(), regions.get(region.upper(), region.upper()) or None, language=_LANGUAGE
        )
    except NotImplementedError:
        raise ValueError(
            f"holidays={code!r} has no ISO code of a region. Those of {country.upper()} are "
            f"{list(whole.subdivisions)}."
        ) from None
    return _of_package(found, years)


def _of_package(given: Any, years: range) -> tuple[dict[datetime.date, str], tuple[int, ...]]:
    """The names on each date, joined as the package does it, and the years that it knows."""
    given = copy.deepcopy(given)  # it fills itself on demand
    parts = given.holidays if is_instance(given, "holidays", "HolidaySum") else [given]
    known = []
    for year in years:
        # The package warns of years for which it lacks a lunar calendar.
        with warnings.catch_warnings(record=True, action="always") as said:
            given.get(datetime.date(year, 1, 1))
        is_listed = all(part.start_year <= year <= part.end_year for part in parts)
        if is_listed and year in given.years and not said:
            known.append(year)
    names = {date: given.get_list(date) for date in sorted(given) if date.year in years}
    for part in parts:
        _name_plainly(names, part, years)
    return {date: "; ".join(dict.fromkeys(own)) for date, own in names.items()}, tuple(known)


def _name_plainly(names: dict[datetime.date, list[str]], part: Any, years: range) -> None:
    """In a language that no shell chose, with a day off in place of a holiday as that holiday.

    Dates that the user added to the object, or took from it, stay so.
    """
    settings = {"subdiv": part.subdiv, "observed": part.observed, "categories": part.categories}
    language = part.language if part.language in part.supported_languages else _LANGUAGE
    with suppress(TypeError), warnings.catch_warnings(action="ignore"):  # a user's own subclass
        own = type(part)(years=years, language=part.language, **settings)
        plain = type(part)(years=years, language=language, **settings)
        labels = _labels(plain)
        for date in names.keys() & own.keys():
            others = [name for name in names[date] if name not in own.get_list(date)]
            if others != names[date]:
                names[date] = [*(_unlabelled(n, labels) for n in plain.get_list(date)), *others]


def _labels(calendar: Any) -> dict[str, str]:
    """Patterns such as "%s (observed)", longest first, with what each leaves of a name."""
    found = {}
    for attribute in dir(calendar):
        if attribute.endswith("_label") and isinstance(label := getattr(calendar, attribute), str):
            label = calendar.tr(label)
            # The blank of a substituted working day is a date, and not a name.
            left = label.partition("%s")[0] if attribute == "substituted_label" else r"\1"
            if "%s" in label:
                found[re.escape(label).replace("%s", "(.+)")] = left
    return dict(sorted(found.items(), key=lambda each: -len(each[0])))


def _unlabelled(name: str, labels: dict[str, str]) -> str:
    for pattern, left in labels.items():
        name = re.sub(f"^{pattern}$", left, name)
    return name.split(" (")[0]


def _as_days(dates: Any) -> Array:
    is_one = isinstance(dates, str) or not np.iterable(dates)
    labels = pd.Index([dates] if is_one else list(dates)).dropna()
    if not len(labels):
        return np.zeros(0, np.int64)
    is_mixed = labels.dtype.kind == "O"
    is_date = (
        isinstance(each, datetime.date | np.datetime64) or looks_like_date(each) for each in labels
    )
    odd = next((each for each, is_it in zip(labels, is_date) if is_mixed and not is_it), None)
    if odd is None and not (labels.dtype.kind == "f" and (labels % 1).any()):
        dated = parse_dates(labels, None)[0] if isinstance(labels[0], str) else labels
        ticks, style = read_labels(dated)
        if style.kind == "datetime":
            return np.unique(style.to_wall(ticks) // DAY)
    raise ValueError(
        "holidays must be dates, a dict from names to dates, a table of them, or a country code; "
        f"got {labels[0] if odd is None else odd!r} among them."
    )
