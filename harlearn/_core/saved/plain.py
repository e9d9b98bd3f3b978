"""Time zones, offsets and sparse matrices as values that any pandas or SciPy can read back."""

import datetime
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import pandas as pd
from scipy import sparse


@dataclass(frozen=True)
class Plain:
    """Stands in for another library's object while it is saved."""

    kind: str
    parts: tuple[Any, ...]


def _plain_zone(zone: datetime.tzinfo) -> str | datetime.tzinfo:
    """A name, which pandas takes wherever it takes a zone, or a fixed offset."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo, pytz
    if name:
        return name
    if "/" in (file := getattr(zone, "_filename", "")):
        return "dateutil/" + file.rpartition("zoneinfo/")[2]
    offset = zone.utcoffset(None)
    return zone if offset is None else datetime.timezone(offset)


def to_plain(value: object) -> Any:
    if isinstance(value, datetime.tzinfo):
        return _plain_zone(value)
    if isinstance(value, pd.offsets.BaseOffset):
        # A custom offset builds its calendar again from its holidays and weekmask.
        settings = {name: v for name, v in value.kwds.items() if name != "calendar"}
        if "holidays" in settings:
            settings["holidays"] = list(map(str, settings["holidays"]))
            settings["weekmask"] = value.calendar.weekmask.astype(int).tolist()
        if getattr(pd.offsets, type(value).__name__, None) is type(value):
            return Plain("offset", (type(value).__name__, value.n, value.normalize, settings))
    if isinstance(value, sparse.csr_array):
        return Plain("sparse", (value.data, value.indices, value.indptr, value.shape))
    return value


def from_plain(value: object) -> Any:
    if not isinstance(value, Plain):
        return value
    if value.kind == "sparse":
        return sparse.csr_array(value.parts[:3], shape=value.parts[3])
    name, n, normalize, settings = value.parts
    return getattr(pd.offsets, name)(n, normalize, **settings)


class _PytzStandIn(ModuleType):
    """The three functions that pytz's pickles call. Each gives a plain zone."""

    def _p(self, name: str, *_: object) -> str:
        return name

    def _UTC(self) -> str:
        return "UTC"

    def FixedOffset(self, minutes: int) -> datetime.timezone:
        return datetime.timezone(datetime.timedelta(minutes=minutes))


def lend_pytz() -> None:
    """Format 1 holds pytz zones if pandas 2 saved it, and pandas 3 does not install pytz."""
    if sys.modules.get("pytz") is None and ("pytz" in sys.modules or not find_spec("pytz")):
        sys.modules["pytz"] = _PytzStandIn("pytz")


def withdraw_pytz() -> None:
    """No other library may take the stand-in for the real one."""
    if isinstance(sys.modules.get("pytz"), _PytzStandIn):
        del sys.modules["pytz"]


class AnnotatedText(str):
    """Format 2 kept the warnings of `AutoForecaster`'s members as text with attributes."""
