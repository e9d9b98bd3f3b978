"""The warnings that harlearn issues."""

import os
import sys
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import sklearn.exceptions

from harlearn._core.validation import list_some

__all__ = [
    "BoundaryWarning",
    "ConvergenceWarning",
    "DataWarning",
    "DroppedMemberWarning",
    "ExtrapolationWarning",
    "FutureCovariateWarning",
    "HarlearnWarning",
    "IdleCovariateWarning",
    "LastRowsWarning",
    "LookAheadWarning",
    "NonStationaryWarning",
    "SkippedSeriesWarning",
    "StoppedSeriesWarning",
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


class SkippedSeriesWarning(DataWarning):
    """Some series have no forecast, or a sum leaves them out."""


class StoppedSeriesWarning(DataWarning):
    """Some series have had no value for a long time, so sums leave them out."""


class DroppedMemberWarning(DataWarning):
    """A member of an ensemble could not be fitted, so the others share its weight."""


class IdleCovariateWarning(DataWarning):
    """A covariate's effect cannot be learnt from the fitted rows, so its coefficient is 0."""


class ExtrapolationWarning(DataWarning):
    """A covariate is far outside the fitted range, and the model cannot carry its effect on."""


class LastRowsWarning(DataWarning):
    """The last rows look like an incomplete report, a data dump or a new level."""


class LookAheadWarning(DataWarning):
    """The model was fitted on rows that come after those it is asked about."""


class FutureCovariateWarning(LookAheadWarning):
    """A backtest took later values of the covariates as known at each origin."""


@dataclass(frozen=True)
class Remark:
    """A warning that has been held back."""

    category: type[HarlearnWarning]
    text: str
    #: The series of a batch that it concerns, which `text` does not name.
    series: tuple[Hashable, ...] = ()

    @property
    def message(self) -> str:
        return (
            f"Series {list_some(list(map(repr, self.series)))}: {self.text}"
            if self.series
            else self.text
        )

    def issue(self) -> None:
        """Warn, pointing at the first caller outside this package."""
        if (collected := _COLLECTED.get()) is not None:
            collected.append(self)
            return
        package = os.path.dirname(__file__) + os.sep
        frame = sys._getframe()
        level = 1
        while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
            frame = frame.f_back
            level += 1
        warnings.warn(self.message, self.category, stacklevel=level)


_COLLECTED: ContextVar[list[Remark] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[Remark]]:
    """Hold back this thread's harlearn warnings. The filters, which all threads share, stay put."""
    collected: list[Remark] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[HarlearnWarning]) -> None:
    Remark(category, message).issue()
