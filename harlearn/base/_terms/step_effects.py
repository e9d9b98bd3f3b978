"""An effect for each step of a long season, such as each hour of the week.

A model gets the effects as one regressor, so it needs no penalty of its own. Each step's mean is
shrunk toward that of a wider group: the same hour on the same kind of day, then on any day. A
training row is left out of its own regressor, so its error is as large as a new row's would be.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from harlearn._core.arrays import carry_forward
from harlearn._core.typing import Array
from harlearn.base._terms.lags import Lags

#: How many rows the wider group's effect counts as. Leave-one-out cross-validation picks one.
_PRIOR_ROWS = (np.inf, 64.0, 16.0, 4.0, 1.0, 0.25, 0.02)
#: Effects are used if they agree with the held-out rows by this many standard errors.
_CLEAR_GAIN = 3.0
#: Series fitted together share at most this many shapes, and each has its own mix of them.
_MOST_SHAPES = 8


@dataclass(frozen=True, eq=False)
class StepEffects:
    #: Steps of the season x shapes.
    table: Array
    #: Training rows x shapes, each without that row's own value; and the number of the first.
    held_out: Array
    first_row: int

    @property
    def names(self) -> list[str]:
        n_shapes = self.table.shape[1]
        return [f"step_effects{f'_{shape + 1}' * (n_shapes > 1)}" for shape in range(n_shapes)]

    def terms(self, places: Array, origin: int) -> Array:
        terms = self.table[places % len(self.table)]
        rows = origin - self.first_row + np.arange(len(places))
        is_training = (rows >= 0) & (rows < len(self.held_out))
        terms[is_training] = self.held_out[rows[is_training]]
        return terms


def _totals(groups: Array, values: Array, size: int) -> tuple[Array, Array]:
    """Groups x series of sums, and of counts."""
    rows = np.arange(len(groups))
    marks = sparse.csr_array((np.ones(len(groups)), (groups, rows)), shape=(size, len(groups)))
    return marks @ np.nan_to_num(values), marks @ ~np.isnan(values)


def _fitted(design: Array, target: Array) -> Array:
    is_whole = ~np.isnan(target + design.sum(axis=1))
    return np.linalg.lstsq(design[is_whole], target[is_whole], rcond=None)[0]


def unexplained(y: Array, lags: Lags, own: Array, fourier: Array, groups: Array) -> Array:
    """What a series' past, its covariates and the Fourier terms leave of it, with spread 1.

    Slopes are measured within the `groups` of rows, so that they do not stand in for the season.
    """
    left = np.full(len(y), np.nan)
    if np.count_nonzero(~np.isnan(y[lags.longest :])) <= 2 * fourier.shape[1] + 2:
        return left
    low, high = np.nanquantile(y, [0.01, 0.99])
    y = np.clip(y, 2 * low - high, 2 * high - low)  # one wild value must not mark its step
    past = np.full((len(y), len(lags.lags)), np.nan)
    past[lags.longest :] = lags.regressors(carry_forward(y[:, None])[:, 0]).T
    table = np.column_stack([past, own, y])
    table[np.isnan(table).any(axis=1)] = np.nan
    sums, counts = _totals(groups, table, groups.max() + 1)
    within = table - (sums / np.maximum(counts, 1))[groups]
    left = table[:, -1] - table[:, :-1] @ _fitted(within[:, :-1], within[:, -1])
    design = np.column_stack([np.ones(len(y)), fourier])
    left = left - design @ _fitted(design, left)
    spread = np.sqrt(np.nansum(left**2) / max(np.count_nonzero(~np.isnan(left)), 1))
    return left / spread if spread > 1e-12 * np.nanmax(np.abs(y)) else np.full(len(y), np.nan)


def _kinds_of_day(left: Array, steps: Array, day: int, week: int) -> Array:
    """For each step of the week: its step of the day, on one of two kinds of day."""
    sums, counts = _totals(steps, left, week)
    shapes = (sums / np.maximum(counts, 1)).reshape(week // day, -1)
    shapes = shapes - shapes.mean(axis=0)
    scores = np.linalg.eigh(shapes @ shapes.T)[1][:, -1]
    is_second = scores > (scores.max() + scores.min()) / 2
    return np.arange(week) % day + day * np.repeat(is_second, day)


def shrunk_means(left: Array, places: Array, lengths: list[int]) -> tuple[Array, Array]:
    """Steps x series of effects, and rows x series of those without each row's own value.

    Each of the `lengths` divides the last.
    """
    period = lengths[-1]
    steps = places % period
    groupings = [np.arange(period) % length for length in lengths]
    if len(lengths) > 1 and 2 < period // lengths[-2] <= 7:
        groupings.insert(-1, _kinds_of_day(left, steps, lengths[-2], period))
    table = np.zeros((period, left.shape[1]))
    held_out = np.zeros(left.shape)
    for groups in groupings:
        sums, counts = (part[groups] for part in _totals(groups[steps], left, period))
        n_others = counts[steps] - ~np.isnan(left)
        excess = sums[steps] - np.nan_to_num(left) - n_others * held_out
        errors = [np.nansum((left - held_out - excess / (n_others + n)) ** 2) for n in _PRIOR_ROWS]
        prior = _PRIOR_ROWS[int(np.argmin(errors))]
        held_out = held_out + excess / (n_others + prior)
        table = table + (sums - counts * table) / (counts + prior)
    return table, held_out


def is_clear_gain(left: Array, before: Array | float, after: Array) -> bool:
    """Whether the change from the first predictions to the second is right beyond doubt."""
    change = after - before
    agreement = np.nansum(change * (left - before))
    # Two rows of one step each predict the other, which doubles the variance.
    variance = 2 * (np.nansum(change * (left - after), axis=1) ** 2).sum()
    return bool(agreement > _CLEAR_GAIN * np.sqrt(variance))


def some_series(width: int, most: int) -> list[int]:
    return np.linspace(0, width - 1, min(width, most)).astype(int).tolist()


def learn_step_effects(
    left: Array, places: Array, lengths: list[int], origin: int
) -> StepEffects | None:
    """None if the Fourier terms leave nothing. `left` is rows x series of `unexplained`."""
    table, held_out = shrunk_means(left, places, lengths)
    if not is_clear_gain(left, 0.0, held_out):
        return None
    _, sizes, directions = np.linalg.svd(table, full_matrices=False)
    directions = directions[:_MOST_SHAPES][sizes[:_MOST_SHAPES] > 1e-6 * sizes[0]].T
    directions = directions * np.where(directions.sum(axis=0) < 0, -1, 1)
    along = np.nan_to_num(left) @ directions
    shapes = held_out @ directions
    is_kept = [
        not k or is_clear_gain(along[:, [k]], 0.0, shapes[:, [k]]) for k in range(len(along.T))
    ]
    unit = shapes[:, is_kept].std(axis=0)
    return StepEffects(table @ directions[:, is_kept] / unit, shapes[:, is_kept] / unit, origin)
