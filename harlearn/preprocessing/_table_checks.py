"""Say what is wrong with the rows of a long table, and what to do about it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable

import pandas as pd

from harlearn._core.input.frames import holds_times
from harlearn._core.input.labels import is_time_of_day
from harlearn._core.input.order import dates_code
from harlearn._core.validation import list_some
from harlearn.exceptions import DataWarning, warn

_VERSION_NAME = re.compile(
    r"(?i)as[_ -]?of|issue|vintage|version|revis|releas|publi|updat|snapshot|modified|report|"
    r"extract|load|ingest|^rev$|^lag$"
)
_INVISIBLE = "[\\s\u200b\ufeff]+"


def table_code(given: object, table: pd.DataFrame) -> str:
    """How the user gets this `table`, whose keys are columns, from the one that they gave."""
    if given is table:
        return "table"
    is_pandas = isinstance(given, pd.DataFrame | pd.Series)
    return "table.reset_index()" if is_pandas else "table.to_pandas()"


def duplicates_cure(
    table: pd.DataFrame, keys: list[Hashable], values: list[Hashable], code: str
) -> str:
    """For a table in which the `keys` columns do not tell all the rows apart."""
    rows = table[table.duplicated(keys, keep=False)]
    n_cells = len(rows) - rows.duplicated(keys).sum()

    def splits_cells(name: Hashable) -> bool:
        return bool(len(rows[keys].assign(_=rows[name].astype(str)).drop_duplicates()) > n_cells)

    others = [name for name in rows if name not in [*keys, *values] and splits_cells(name)]
    named = [name for name in others if _VERSION_NAME.search(str(name))]
    dated = [name for name in others if holds_times(rows[name])]
    # Sorted so that a date named like a version comes first.
    if versions := sorted(dict.fromkeys(named + dated), key=lambda name: name not in dated):
        name = versions[0]
        stamps = pd.Index(table[name].dropna().unique())
        is_text = name in dated and isinstance(stamps[0], str)
        key = dates_code(stamps, "text") if is_text else ""
        order = f"sort_values({name!r}{f', key=lambda text: {key}' * is_text})"
        how = f" with {code}.{order}.drop_duplicates({keys!r}, keep='last')" * (key is not None)
        return (
            f"They differ in {name!r}, so they look like versions of one another, which "
            f"harlearn.hubs.Vintages can hold. Keep the latest{how}."
        )
    if not others and not any(map(splits_cells, values)):
        return f"They are copies. Drop them with {code}.drop_duplicates({keys!r})."
    if hours := [name for name in others if is_time_of_day(name)]:
        return f"They differ in {hours[0]!r}: add it to time, after the date."
    labels = [name for name in others if rows[name].dtype.kind != "f"]
    apart = f"They differ in {labels[0]!r}: add it to site, to keep them apart. " if labels else ""
    return apart + either_cure(keys, values, code)


def either_cure(keys: list[Hashable], values: list[Hashable], code: str = "table") -> str:
    return (
        f"If later rows correct earlier ones, use {code}.drop_duplicates({keys!r}, keep='last'). "
        "Only if they are parts of a whole, such as single sales, use "
        f"{code}.groupby({keys!r})[{values!r}].sum()."
    )


def plain_key(key: Hashable) -> str:
    return re.sub(_INVISIBLE, "", unicodedata.normalize("NFKC", str(key)).casefold())


def lookalike_keys(keys: pd.Index) -> list[list[Hashable]]:
    """Groups of these distinct keys that a reader would take for one."""
    alike = defaultdict(list)
    for key in keys.tolist() if keys.dtype.kind == "O" else ():
        alike[plain_key(key)].append(key)
    return [own for own in alike.values() if len(own) > 1]


def lookalike_warning(clashes: list[list[Hashable]], name: Hashable) -> str:
    column = f"table[{name!r}]"
    named = list_some([" and ".join(map(ascii, own)) for own in clashes])
    return (
        f"Some keys differ only by case, spaces, Unicode form or type, and each becomes a series "
        f"of its own: {named}. To merge them, set {column} = {column}.astype(str)"
        f".str.normalize('NFKC').str.casefold().str.replace({_INVISIBLE!a}, '', regex=True)."
    )


def warn_of_lookalike_keys(sites: pd.Index) -> None:
    """They stay apart, since "a" and "A" may be two things."""
    for level in range(sites.nlevels):
        keys = sites.unique(level)
        if clashes := lookalike_keys(keys):
            warn(lookalike_warning(clashes, keys.name), DataWarning)
