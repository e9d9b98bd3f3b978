"""Carry the families that a user registered by name to worker processes."""

from typing import Any

from joblib import wrap_non_picklable_objects

from harlearn._core.saved.state import Versioned
from harlearn.distributions._registry import added_families, receive_families

_KEY = "_harlearn_families"


class CarriesFamilies(Versioned):
    """A worker starts with the built-in names alone, and a search may set any name on the model
    there. So an unfitted model takes all the others with it."""

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_state" not in state and "estimator_" not in state and any(added := added_families()):
            state[_KEY] = wrap_non_picklable_objects(added, keep_wrapper=False)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(added := state.get(_KEY), list):
            receive_families(added)
        super().__setstate__({name: value for name, value in state.items() if name != _KEY})
