"""Carry the families that a user registered by name to worker processes."""

from typing import Any

from joblib import wrap_non_picklable_objects

from harlearn.distributions._registry import added_families, receive_families

_KEY = "_harlearn_families"


def with_families(state: dict[str, Any]) -> dict[str, Any]:
    """A worker starts with the built-in names alone, and a search may set any name on the model
    there. So the state of an unfitted model takes all the others with it."""
    if "_state" not in state and "estimator_" not in state and any(added := added_families()):
        state[_KEY] = wrap_non_picklable_objects(added, keep_wrapper=False)
    return state


def without_families(state: dict[str, Any]) -> dict[str, Any]:
    if isinstance(added := state.get(_KEY), list):
        receive_families(added)
    return {name: value for name, value in state.items() if name != _KEY}
