"""Labels of fiscal years and their quarters: FY2019, 2019/20, FY19 Q3."""

import re

import numpy as np
import pandas as pd

from harlearn._core.input.dates import full_years
from harlearn._core.typing import Array

_LABEL = re.compile(
    r"(?i)(?:Q(?P<lead>[1-4])[-/ ]?)?(?P<mark>F\.?Y\.?[-' ]?)?(?P<year>\d{4}|\d\d)"
    r"(?: ?[-/\u2013] ?(?P<next>\d{4}|\d\d))?(?:[-/ ]?Q(?P<trail>[1-4]))?"
)


def _matched(text: object) -> re.Match[str] | None:
    match = _LABEL.fullmatch(text.strip()) if isinstance(text, str) else None
    if match is None or (match["lead"] and match["trail"]):
        return None
    if not match["next"]:
        return match if match["mark"] else None
    follows = (int(match["year"]) + 1) % 100 == int(match["next"]) % 100
    return match if follows and (match["mark"] or len(match["year"]) == 4) else None


def looks_fiscal(text: object) -> bool:
    return _matched(text) is not None


def _spelling(match: re.Match[str]) -> str:
    """A template for `str.format`, such as "FY{year2} Q{quarter}"."""
    text = match.string
    for group in ("trail", "next", "year", "lead"):
        if match[group]:
            field = "quarter" if group in ("lead", "trail") else f"{group}{len(match[group])}"
            text = f"{text[: match.start(group)]}{{{field}}}{text[match.end(group) :]}"
    return text


def per_year(spelling: str) -> int:
    return 4 if "{quarter}" in spelling else 1


def read_fiscal(labels: pd.Index, is_expected: bool) -> tuple[Array, str] | None:
    """Each label's tick, and their spelling; None unless all are such labels."""
    if not looks_fiscal(labels[0]):
        return None
    matches = [match for label in labels if (match := _matched(label))]
    quarters = [int(quarter) for match in matches if (quarter := match["lead"] or match["trail"])]
    if len(matches) < len(labels) or 0 < len(quarters) < len(labels):
        return None
    years = full_years(np.array([int(match["year"]) for match in matches]))
    # Alone, 2019-20 is more likely a week, and 2005-06 a month.
    if not (is_expected or quarters or matches[0]["mark"] or np.ptp(years)):
        return None
    return 4 * years + quarters - 1 if quarters else years, _spelling(matches[0])


def fiscal_labels(ticks: Array, spelling: str) -> pd.Index:
    years, quarters = np.divmod(ticks, per_year(spelling))
    return pd.Index(
        [
            spelling.format(
                year4=year,
                year2=f"{year % 100:02}",
                next4=year + 1,
                next2=f"{(year + 1) % 100:02}",
                quarter=quarter + 1,
            )
            for year, quarter in zip(years.tolist(), quarters.tolist())
        ]
    )


def fiscal_dates(ticks: Array, spelling: str) -> pd.DatetimeIndex:
    """As if each year began in January, since the labels do not say when it does."""
    months = ticks * (12 // per_year(spelling)) - 1970 * 12
    return pd.DatetimeIndex(months.astype("M8[M]").astype("M8[us]"))
