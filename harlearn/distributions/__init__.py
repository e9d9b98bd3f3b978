"""Error families and count distributions. None of them knows about time."""

from harlearn.distributions._base import ErrorFamily, Parameter
from harlearn.distributions._counts import COUNT_FAMILIES, CountDistribution, CountFamily
from harlearn.distributions._empirical import Empirical
from harlearn.distributions._registry import ERROR_FAMILIES, get_family
from harlearn.distributions._skewed import SkewExponentialPower, SkewNormal
from harlearn.distributions._symmetric import (
    ContaminatedNormal,
    ExponentialPower,
    Normal,
    Slash,
    StudentT,
)
from harlearn.distributions._two_piece import (
    TwoPieceContaminatedNormal,
    TwoPieceNormal,
    TwoPieceSlash,
    TwoPieceT,
)

__all__ = [
    "COUNT_FAMILIES",
    "ERROR_FAMILIES",
    "ContaminatedNormal",
    "CountDistribution",
    "CountFamily",
    "Empirical",
    "ErrorFamily",
    "ExponentialPower",
    "Normal",
    "Parameter",
    "SkewExponentialPower",
    "SkewNormal",
    "Slash",
    "StudentT",
    "TwoPieceContaminatedNormal",
    "TwoPieceNormal",
    "TwoPieceSlash",
    "TwoPieceT",
    "get_family",
]
