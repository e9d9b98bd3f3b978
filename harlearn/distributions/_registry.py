"""The families that can be asked for by name."""

import multiprocessing
from typing import Any

from harlearn.distributions._base import ErrorFamily
from harlearn.distributions._counts import COUNT_FAMILIES, CountFamily
from harlearn.distributions._empirical import Empirical
from harlearn.distributions._skewed import SkewExponentialPower, SkewNormal
from harlearn.distributions._symmetric import ExponentialPower, Normal, StudentT
from harlearn.distributions._two_piece import (
    TwoPieceContaminatedNormal,
    TwoPieceNormal,
    TwoPieceSlash,
    TwoPieceT,
)

ERROR_FAMILIES: dict[str, type[ErrorFamily]] = {
    "normal": Normal,
    "t": StudentT,
    "two-piece-normal": TwoPieceNormal,
    "two-piece-t": TwoPieceT,
    "two-piece-slash": TwoPieceSlash,
    "two-piece-contaminated-normal": TwoPieceContaminatedNormal,
    "exponential-power": ExponentialPower,
    "skew-normal": SkewNormal,
    "skew-exponential-power": SkewExponentialPower,
}


_REGISTRIES: tuple[dict[str, Any], ...] = (ERROR_FAMILIES, COUNT_FAMILIES)
_BUILT_IN = tuple(dict(registry) for registry in _REGISTRIES)
#: Those that loaded models brought with them. They are kept apart, so that loading a model never
#: changes what the user has registered.
_RECEIVED: tuple[dict[str, Any], ...] = ({}, {})


def _available(kind: int) -> dict[str, Any]:
    registered = _REGISTRIES[kind]
    if not _RECEIVED[kind]:
        return registered
    # A worker follows its parent, even where that has given a built-in name to another family.
    is_worker = multiprocessing.parent_process() is not None
    return registered | _RECEIVED[kind] if is_worker else _RECEIVED[kind] | registered


def count_families() -> dict[str, CountFamily]:
    return _available(1)


def added_families() -> list[dict[str, Any]]:
    """The error families and the count families that are not built in."""
    return [
        {name: family for name, family in _available(kind).items() if own.get(name) is not family}
        for kind, own in enumerate(_BUILT_IN)
    ]


def receive_families(added: list[dict[str, Any]]) -> None:
    """A worker outlives a search, so a family that was defined again replaces the old one."""
    for received, families in zip(_RECEIVED, added):
        received.update(families)


def get_family(errors: str | ErrorFamily | type[ErrorFamily], **params: Any) -> ErrorFamily:
    """Return an error family.

    Parameters
    ----------
    errors : str or ErrorFamily
        A name in ``ERROR_FAMILIES``, ``"empirical"``, a family object or a family class.
    **params
        Parameter values to set.

    Returns
    -------
    ErrorFamily
        With those parameter values.

    Examples
    --------
    >>> from harlearn.distributions import get_family
    >>> get_family("t", df=4)
    StudentT(scale=1.0, df=4)
    """
    # The empirical distribution has no parametric form to fit, so it is not in the registry.
    named = {"empirical": Empirical} | _available(0)
    family = named.get(errors) if isinstance(errors, str) else errors
    if isinstance(family, type) and issubclass(family, ErrorFamily):
        family = family()
    if not isinstance(family, ErrorFamily):
        raise ValueError(
            f"errors must be one of {', '.join(map(repr, ERROR_FAMILIES))}, 'empirical', "
            f"or an ErrorFamily object; got {errors!r}."
        )
    unknown = [name for name in params if name not in family.params]
    if unknown:
        raise ValueError(
            f"{type(family).__name__} has no parameter {unknown[0]!r}; its parameters are "
            f"{', '.join(family.params)}."
        )
    return family.with_params(**params) if params else family
