"""The base class of estimators that are made of other estimators."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from harlearn._core.input import Grid, Roles
from harlearn._core.input.calendar import Calendar
from harlearn._core.input.history import History
from harlearn._core.typing import Array
from harlearn.base._contract import SeriesContract
from harlearn.base._members import calendar_of, is_frozen, unwrap
from harlearn.base._state import State
from harlearn.process._stack import Stack


class Composite(SeriesContract):
    """A subclass fits its parts and joins their processes into a `Stack`, which it gives
    to `_adopt`. The contract does the rest, and composites can be each other's parts."""

    @abstractmethod
    def _parts(self) -> list[Any]:
        """The estimators that it was given."""

    def _setting(self, name: str) -> Any:
        """Its own setting, or else that of the last part that has one."""
        own = getattr(self, name, None)
        if name == "calendar":
            asked = [c for c in [own, *map(calendar_of, self._parts())] if c not in (None, "infer")]
            # One that has been read off the data already follows what the others ask for.
            asked = [calendar for calendar in asked if isinstance(calendar, Calendar)][:1] or asked
            if any(calendar != asked[0] for calendar in asked):
                raise ValueError(
                    f"The steps ask for different calendars: {asked}. Set it on one step."
                )
            return asked[0] if asked else "infer"
        cores = (unwrap(part) for part in self._parts()[::-1])
        found = (core._setting(name) for core in cores if isinstance(core, SeriesContract))
        return next((value for value in (own, *found) if value is not None), None)

    def count_parameters(self) -> float:
        """Refuse, since nothing here maximises a likelihood.

        Returns
        -------
        float
            Only in a pipeline, which counts those of its model.
        """
        raise ValueError(
            f"{type(self).__name__} maximises no likelihood. Compare it with backtest."
        )

    def _training_scores(self) -> Array:
        rows = self._training_rows()
        return self._state.stack.total(
            rows, lambda p, part: p.one_step(part).log_density(p.targets(part))
        )

    @property
    def loglik_(self) -> float:
        """The log-likelihood of the training series. Nothing maximises it, so there is no AIC."""
        return float(np.nansum(self._training_scores()))

    @property
    def nobs_(self) -> int:
        """The number of training values that have a prediction."""
        return int(np.count_nonzero(~np.isnan(self._residuals())))

    def _adopt(self, grid: Grid, roles: Roles, stack: Stack) -> Self:
        self._state = State(
            History(grid, grid, self._setting("calendar")), roles, stack, None, True
        )
        return self


def update_member(member: BaseEstimator, grid: Grid) -> None:
    """Pass an update to a part, unless it is frozen."""
    if not is_frozen(member):
        unwrap(member)._take_in(grid)


def holds_for_each_series(member: BaseEstimator, attribute: str) -> Array:
    """Whether a fitted part's check, such as ``converged_``, holds or it skipped that series."""
    core = unwrap(member)
    return getattr(core, attribute) | ~core._state.stack.covered()


def _with_their_steps(estimators: list[Any]) -> Iterator[Any]:
    for estimator in estimators:
        if isinstance(estimator, BaseEstimator) and not is_frozen(estimator):
            yield estimator
            if isinstance(estimator, Pipeline):
                yield from _with_their_steps([step for _, step in estimator.steps])


@contextmanager
def restored_on_error(estimators: list[Any]) -> Iterator[None]:
    """For parts that are fitted in place, where a failure must undo the earlier ones."""
    saved = [(estimator, dict(vars(estimator))) for estimator in _with_their_steps(estimators)]
    try:
        yield
    except BaseException:
        for estimator, attributes in saved:
            estimator.__dict__ = attributes
        raise
