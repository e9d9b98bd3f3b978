"""How objects write and read their saved state."""

import inspect
from typing import Any, ClassVar

from harlearn._core.saved.plain import from_plain, to_plain

#: Raise this when fitted state changes shape. A new parameter, or a new dataclass field with a
#: default, needs nothing more; anything else is migrated in its class's `__setstate__`.
FORMAT_VERSION = 4
_KEY = "_harlearn_format"


def _defaults(kind: type) -> dict[str, Any]:
    parameters = inspect.signature(kind).parameters.values()
    return {each.name: each.default for each in parameters if each.default is not each.empty}


class PlainState:
    """Mixin that saves other libraries' objects as plain values."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: to_plain(value) for name, value in self.__dict__.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: from_plain(value) for name, value in state.items()})


class Versioned:
    """As `PlainState`, but it stamps the state with the format version, and checks that."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: to_plain(value) for name, value in vars(self).items()} | {
            _KEY: FORMAT_VERSION
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {name: from_plain(value) for name, value in state.items()}
        version = state.pop(_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this harlearn "
                f"reads formats up to {FORMAT_VERSION}. Upgrade harlearn to load it."
            )
        # A parameter added since then defaults to the behaviour of that time.
        added = {k: v for k, v in _defaults(type(self)).items() if k not in state}
        self.__dict__.update(state | added)


class RenamedFields:
    """Mixin for a dataclass that an earlier format saved with other names for some fields."""

    #: Each old name, and today's.
    _renamed: ClassVar[dict[str, str]]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({self._renamed.get(name, name): v for name, v in state.items()})
