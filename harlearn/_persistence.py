"""The version of saved state."""

from typing import Any

#: Raise this when fitted state changes shape, and migrate the older state in `__setstate__`.
FORMAT_VERSION = 1
_KEY = "_harlearn_format"


class Versioned:
    """Mixin that stamps pickled state with the format version and checks it on loading."""

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, _KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this harlearn "
                f"reads formats up to {FORMAT_VERSION}. Upgrade harlearn to load it."
            )
        self.__dict__.update(state)
