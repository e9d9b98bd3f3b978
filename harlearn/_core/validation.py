"""Checks of parameters and arguments. Each error names the value and what is allowed."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np

from harlearn._core.typing import Array, Levels, Seed


def is_integer(value: object) -> TypeGuard[int]:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def is_sequence(value: object) -> TypeGuard[Iterable[Any]]:
    if value is None or type(value) is tuple:  # the usual cases, which an ABC is slow to tell
        return value is not None
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def list_some(items: Sequence[Any], most: int = 5) -> str:
    """Join the first few items, for a message."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def check_integer(name: str, value: object, minimum: int = 1) -> int:
    if not is_integer(value) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, *, above: float = -np.inf) -> float:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not is_real or not above < float(value) < np.inf:
        limit = "" if above == -np.inf else f" above {above:g}"
        raise ValueError(f"{name} must be a finite number{limit}; got {value!r}.")
    return float(value)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_option(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")
    return value


def check_lags(name: str, value: object, *, allow_empty: bool = False) -> tuple[int, ...]:
    """Return distinct positive lags in increasing order. A lone integer is one lag."""
    lags = () if value is None else tuple(value) if is_sequence(value) else (value,)
    if not lags and not allow_empty:
        raise ValueError(f"{name} must hold at least one lag, such as (1, 5, 22); got {value!r}.")
    if not all(map(is_integer, lags)) or min(lags, default=1) < 1:
        raise ValueError(f"{name} must be positive integers, such as (1, 5, 22); got {value!r}.")
    if len(set(lags)) < len(lags):
        raise ValueError(f"{name} must not repeat a lag; got {value!r}.")
    return tuple(sorted(map(int, lags)))


def check_order(name: str, value: object, *, allow_empty: bool = False) -> tuple[int, ...]:
    """As `check_lags`, but a lone integer p means lags 1 to p."""
    if is_integer(value):
        return tuple(range(1, check_integer(name, value, 0 if allow_empty else 1) + 1))
    return check_lags(name, value, allow_empty=allow_empty)


def check_vector(name: str, value: object, length: int | None = None) -> Array:
    try:
        vector = np.array(() if value is None else value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers; got {value!r}.") from None
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be a flat sequence of finite numbers; got {value!r}.")
    if length is not None and len(vector) != length:
        raise ValueError(f"{name} must hold {length} value(s); got {len(vector)}.")
    return vector


def in_lag_order(coefficients: Array, lags: object) -> Array:
    """Sort coefficients (on the last axis) as `check_lags` sorts the lags they were given for."""
    return coefficients[..., np.argsort(list(lags))] if is_sequence(lags) else coefficients


def check_levels(quantiles: Levels) -> Array:
    levels = check_vector("quantiles", quantiles)
    if not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(
            "quantiles must be strictly between 0 and 1, such as [0.05, 0.5, 0.95]; "
            f"got {quantiles!r}."
        )
    return levels


def interval_levels(coverage: float) -> Array:
    """Return the two quantile levels of a central interval."""
    if not 0 < check_number("coverage", coverage) < 1:
        meant = coverage / 100 if 1 < coverage < 100 else 0.95
        raise ValueError(
            f"coverage must be strictly between 0 and 1, such as {meant:g}; got {coverage!r}."
        )
    return np.array([(1 - coverage) / 2, (1 + coverage) / 2])


def check_random_state(random_state: object) -> None:
    if random_state is None or isinstance(
        random_state, np.random.Generator | np.random.RandomState
    ):
        return
    if not is_integer(random_state) or random_state < 0:
        raise ValueError(
            "random_state must be None, a non-negative integer or a NumPy generator; "
            f"got {random_state!r}."
        )


def draw_seed(random_state: Seed) -> int:
    """Reduce any accepted random state to one integer, which is cheap to send to workers."""
    check_random_state(random_state)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return int(random_state)


def check_n_jobs(n_jobs: object) -> None:
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")
