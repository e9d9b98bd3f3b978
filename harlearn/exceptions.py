"""The warnings that harlearn issues."""

import os
import sys
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import sklearn.exceptions

__all__ = [
    "BoundaryWarning",
    "ConvergenceWarning",
    "DataWarning",
    "HarlearnWarning",
    "NonStationaryWarning",
    "TargetMismatchWarning",
]


class HarlearnWarning(UserWarning):
    """Base class of every harlearn warning."""


class TargetMismatchWarning(HarlearnWarning):
    """``y`` was given and is not the modelled series."""


class ConvergenceWarning(HarlearnWarning, sklearn.exceptions.ConvergenceWarning):
    """An optimiser or sampler ended without a trustworthy answer."""


class NonStationaryWarning(HarlearnWarning):
    """The fitted recursion is explosive or not invertible."""


class BoundaryWarning(HarlearnWarning):
    """An estimate is on the edge of its range, where standard errors do not apply."""


class DataWarning(HarlearnWarning):
    """The data was usable, but probably not in the way that was meant."""


class AboutSeries(str):
    """A warning's text that remembers which series it names, and what it says of them."""

    names: list[Hashable]
    remark: str


_COLLECTED: ContextVar[list[tuple[type[HarlearnWarning], str]] | None] = ContextVar(
    "collected", default=None
)


@contextmanager
def collected_warnings() -> Iterator[list[tuple[type[HarlearnWarning], str]]]:
    """Hold back this thread's harlearn warnings. The filters, which all threads share, stay put."""
    collected: list[tuple[type[HarlearnWarning], str]] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[HarlearnWarning]) -> None:
    """Issue a warning that points at the first caller outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append((category, message))
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), category, stacklevel=level)
