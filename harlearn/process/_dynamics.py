"""The least that a forecast needs to know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from harlearn._core.typing import Array
from harlearn.process._predictive import Predictive
from harlearn.process._rows import Rows

#: For each step, every path's distribution and the values drawn from it.
Walk: TypeAlias = Iterator[tuple[Predictive, Array]]


class Traits(NamedTuple):
    """What a process is like. Each default is safe for any continuous process."""

    #: Whether the values are counts.
    is_discrete: bool = False
    #: Whether an exponential of the values is known to have a mean.
    has_light_tails: bool = False
    #: Whether a column's past may drive other columns, or their errors be dependent.
    couples_columns: bool = True
    #: Whether it models the dependence between its columns' errors itself.
    has_joint_errors: bool = False
    #: Whether the recursion run on its own predictions gives the many-step mean. If None, that is
    #: checked against paths.
    has_linear_mean: bool | None = None
    #: Under `horizon=` every row is a forecast of its own, so each gets fewer paths.
    paths_per_row: int = 2000
    #: Whether its own predictions and forecasts are already as wide as gaps make them.
    allows_for_gaps: bool = False
    #: Each row's distribution is of the mean of this many rows, from it on.
    aggregate: int = 1
    #: Whether each row's prediction costs a whole forecast, so that none is to be made unasked.
    has_costly_rows: bool = False
    #: Whether a series' forecast may be NaN, of which it then gives a warning.
    may_skip: bool = False


class Dynamics(ABC):
    """How the next row follows from the rows above it. `Future` and `Process` build on it."""

    @property
    def traits(self) -> Traits:
        """By default, any that the class sets as attributes, such as ``is_discrete = True``."""
        return Traits._make(getattr(self, *field) for field in Traits._field_defaults.items())

    @property
    @abstractmethod
    def memory(self) -> int:
        """How many rows back the recursion looks."""

    @property
    def reach(self) -> int | None:
        """How many complete rows settle a forecast, whatever came before; None if not known."""
        return None

    @abstractmethod
    def one_step(self, rows: Rows) -> Predictive:
        """The distribution of each row given the rows above it, with filled-in values as known."""

    @abstractmethod
    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        """Step `n_paths` paths through the last `horizon` rows."""
