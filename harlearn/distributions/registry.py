"""The error families that can be asked for by name."""

from typing import Any

from harlearn.distributions.base import ErrorFamily
from harlearn.distributions.empirical import Empirical
from harlearn.distributions.skewed import SkewExponentialPower, SkewNormal
from harlearn.distributions.symmetric import ExponentialPower, Normal, StudentT
from harlearn.distributions.two_piece import (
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


def get_family(errors: Any, **params: Any) -> ErrorFamily:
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
    family = (
        ({"empirical": Empirical} | ERROR_FAMILIES).get(errors)
        if isinstance(errors, str)
        else errors
    )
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
