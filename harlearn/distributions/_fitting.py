"""Where a fit of an error family starts, and a weak penalty that keeps it from degenerating.

One side's scale can shrink to nothing, and a flat-topped density can grow edges, for a gain of a
few units of log-likelihood; the next value beyond that edge then has no probability. The penalty is
quadratic in the log, like a log-normal prior, and zero for usual shapes, which it leaves alone.
"""

import itertools
import math
from collections.abc import Iterator

from harlearn.distributions._base import ErrorFamily

#: The most that one scale can exceed another, and the least share of the residuals' own spread
#: that their mean can be, at no cost.
_USUAL_RATIO = 2.5
_NARROWEST = 0.15
#: The cost, in log-likelihood, of going a factor e past a usual value.
_COST = 12.0
#: Past this many rows, what counts as usual widens in proportion, since the data can tell.
_SHORT = 80


def _excess(size: float, lowest: float, highest: float) -> float:
    size = max(size, 1e-300)
    return math.log(size / min(max(size, lowest), highest)) ** 2


def shape_penalty(errors: ErrorFamily, n_rows: int, *, has_unit_residuals: bool) -> float:
    slack = max(n_rows / _SHORT, 1.0)
    scales = [getattr(errors, p.name) for p in errors.parameters if p.kind == "scale"]
    total = _excess(max(scales) / min(scales), 0.0, _USUAL_RATIO * slack)
    if has_unit_residuals:
        total += _excess(sum(scales) / len(scales), _NARROWEST / slack, math.inf)
    for parameter in errors.parameters:
        if parameter.kind == "shape":
            lowest, highest = parameter.usual
            total += _excess(abs(getattr(errors, parameter.name)), lowest / slack, highest * slack)
    return _COST * total


def starting_families(errors: ErrorFamily, free: list[str]) -> Iterator[ErrorFamily]:
    """The family at each combination of starting shapes, with unit scales."""
    shapes = [p for p in errors.parameters if p.kind == "shape" and p.name in free]
    scales = {p.name: 1.0 for p in errors.parameters if p.kind == "scale" and p.name in free}
    for values in itertools.product(*(p.starts for p in shapes)):
        yield errors.with_params(**scales, **{p.name: v for p, v in zip(shapes, values)})
