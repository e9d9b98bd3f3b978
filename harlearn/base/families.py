"""Carry the families that a user registered by name to worker processes."""

from typing import Any

from joblib import wrap_non_picklable_objects

from harlearn._saved.state import Versioned
from harlearn.distributions import COUNT_FAMILIES, ERROR_FAMILIES

_REGISTRIES: tuple[dict[str, Any], ...] = (ERROR_FAMILIES, COUNT_FAMILIES)
_BUILT_IN = tuple(dict(registry) for registry in _REGISTRIES)
_KEY = "_harlearn_families"


class CarriesFamilies(Versioned):
    """A worker starts with the built-in names alone, and a search may set any name on the model
    there. So an unfitted model takes all the others with it."""

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_state" not in state and "estimator_" not in state:
            added = [
                {name: family for name, family in registry.items() if own.get(name) is not family}
                for registry, own in zip(_REGISTRIES, _BUILT_IN)
            ]
            if any(added):
                state[_KEY] = wrap_non_picklable_objects(added, keep_wrapper=False)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        added = state.get(_KEY)
        # A worker outlives a search, so a family that was defined again replaces the old one.
        for registry, families in zip(_REGISTRIES, added if isinstance(added, list) else ()):
            registry.update(families)
        super().__setstate__({name: value for name, value in state.items() if name != _KEY})
