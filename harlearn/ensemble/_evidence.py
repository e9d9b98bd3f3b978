"""Move a guarded ensemble's weights away from the members that forecast the last rows badly."""

import numpy as np

from harlearn._core.arrays import mean_or_zero, trailing_blank
from harlearn._core.statistics import pinball
from harlearn._core.typing import Array
from harlearn.ensemble._combinations import median
from harlearn.ensemble._guarded import rows_for
from harlearn.ensemble._joined import Joined
from harlearn.process import Rows
from harlearn.process._paths import Draws

_LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
#: A third of the rows are held out, up to this many or four horizons.
_MOST_HELD_OUT = 104
#: They are forecast from this many origins, or fewer if they overlap or there are many series.
_MOST_ORIGINS = 12
_FEWEST_ORIGINS = 4
_MOST_FORECASTS = 400
_N_PATHS = 64
#: A member whose log loss is this far above the best one's keeps 1 / e of its weight. The fall is
#: with the square, since small gaps seldom last into the next season.
_CLEAR_GAP = 0.18
#: The losses of the panel's middle series count for this share, and a series' own for the rest.
_PANEL_SHARE = 0.7
#: Up to the first of these numbers, series are kept apart. From the second, they pool in full.
_SERIES_TO_POOL = (3, 15)
#: A gap is shrunk by n / (n + this), for n rows held out.
_PRIOR_ROWS = 20.0
#: A test on this many rows can at most halve a weight, since one more row could reverse it.
_FEW_ROWS = 6.0
#: The first member keeps about this much weight, whatever the losses.
_FIRST_KEEPS = 0.05


def pooling_weight(n_series: int) -> float:
    """How far the series are pooled, from 0 to 1. Among a few, one outlier sways all."""
    return float(np.interp(n_series, _SERIES_TO_POOL, (0, 1)))


def origins_to_test(y: Array, horizon: int) -> Array:
    """The first rows that each forecast has not seen. The members are fitted up to the first."""
    counts = (~np.isnan(y)).sum(axis=0)
    usual = int(np.quantile(counts[counts > 0], 0.5, method="higher"))
    n_held = min(usual // 3, max(_MOST_HELD_OUT, 4 * horizon))
    if n_held < 2:
        return np.zeros(0, int)
    stop = len(y) - trailing_blank(y)
    count = min(n_held // horizon, _MOST_FORECASTS // y.shape[1])
    count = min(max(count, _FEWEST_ORIGINS), _MOST_ORIGINS)
    origins = np.linspace(stop - n_held, stop - min(horizon, n_held // 2), count)
    return np.unique(origins.round().astype(int))


def losses_of(member: Joined, cleaned: Rows, origins: Array, horizon: int) -> Array:
    """Origins x columns of the mean pinball loss over the steps; NaN where there is none."""
    horizon = min(horizon, len(cleaned.y) - int(origins[0]))
    draws = Draws(_N_PATHS, 0, may_be_rough=True)
    steps = np.arange(1, horizon + 1)
    rows = member.own_rows(rows_for(member, cleaned))
    tables = member.stack.cells(rows, lambda p, own: p.rolling(own, origins, steps, draws, _LEVELS))
    targets = origins + np.arange(horizon)[:, None]
    observed = np.vstack([cleaned.y, np.full((horizon, cleaned.y.shape[1]), np.nan)])[targets]
    loss = pinball(observed - tables, _LEVELS[:, None, None, None]).mean(axis=0)
    return np.where(np.isnan(loss).all(axis=0), np.nan, mean_or_zero(loss))


def weigh(prior: Array, losses: Array, n_held: int) -> Array:
    """Members x columns, from members x origins x columns of losses: the prior weights times a
    Gaussian kernel in each member's log relative loss, which is partly pooled over the series."""
    is_known = (prior[:, None] > 0) & np.isfinite(losses)
    losses = np.where(is_known, losses, np.nan)
    usual = _median(losses)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Relative at each origin, or one outbreak would decide.
        relative = losses / (usual + 0.1 * mean_or_zero(usual))
        relative[np.isinf(relative)] = np.nan
        relative = np.nansum(relative, axis=1) / (~np.isnan(relative)).sum(axis=1) + 1e-12
    own = np.clip(np.log(relative / _median(relative)), -1, 1)
    counts = n_held * is_known.mean(axis=1)
    # Series move together, so many of them count only as their square root.
    together = counts.sum(axis=1) / np.sqrt(np.maximum(np.count_nonzero(counts, axis=1), 1))
    common = np.nan_to_num(_median(own.T)) * _shrinkage_weight(together)
    share = _PANEL_SHARE * pooling_weight(prior.shape[1])
    gaps = (1 - share) * np.nan_to_num(own) * _shrinkage_weight(counts) + share * common[:, None]
    gaps -= np.where(prior > 0, gaps, 1).min(axis=0)
    n_rows = np.maximum(counts.max(axis=0), pooling_weight(prior.shape[1]) * together.max())
    least = 1 / (1 + (n_rows / _FEW_ROWS) ** 2)
    weights = prior * (least + (1 - least) * np.exp(-((gaps / _CLEAR_GAP) ** 2)))
    weights[0] += _FIRST_KEEPS * weights.sum(axis=0) * (prior[0] > 0)
    return weights


def _median(values: Array) -> Array:
    """Along the first axis, skipping NaN."""
    return median(np.ones(len(values)), values)


def _shrinkage_weight(n_rows: Array) -> Array:
    return n_rows / (n_rows + _PRIOR_ROWS)
