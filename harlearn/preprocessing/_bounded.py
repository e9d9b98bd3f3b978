"""The step for shares and capacities."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from harlearn._core.input import Grid, Layout
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.input.layout import without_variable
from harlearn._core.typing import Array, Columns
from harlearn._core.validation import check_number, is_sequence
from harlearn.preprocessing._base import InvertibleTransformer
from harlearn.preprocessing._stages import Squeeze, Stage

Bound: TypeAlias = float | Sequence[float | None] | Mapping[Hashable, float | None] | None

#: The widest margin beyond a bound, as a share of the range.
_WIDEST_MARGIN = 0.025


class Bounded(InvertibleTransformer):
    """Keep every forecast of a share or a capacity within its bounds. Values may lie on one.

    Between two bounds it is a logit. With one, it is like a log near the bound and changes next to
    nothing far from it. Make it the first step of a pipeline.

    Parameters
    ----------
    lower, upper : float, list, dict or Series, optional
        One bound for all the columns, a list with one for each, or one by label. None is no bound.
    columns : column label or list of them, optional
        The columns to transform; by default all. The others pass through.
    calendar : str or pandas offset, default "infer"
        As in `HAR`.

    Attributes
    ----------
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    VarianceStabilizer : A root or a log, for series that are only positive.
    SeriesPipeline : Forecasts in the original units.

    References
    ----------
    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd edition.

    Examples
    --------
    >>> from harlearn import AR, Bounded, make_pipeline
    >>> occupancy = [0.7, 0.9, 1.0, 1.0, 0.8, 0.95, 1.0, 0.6, 0.9, 1.0, 1.0, 0.85] * 3
    >>> make_pipeline(Bounded(0, 1), AR(1)).fit(occupancy).forecast_interval(2)[1]
    array([1., 1.])
    """

    def __init__(
        self,
        lower: Bound = None,
        upper: Bound = None,
        columns: Columns = None,
        *,
        calendar: CalendarSetting = "infer",
    ) -> None:
        self.lower = lower
        self.upper = upper
        self.columns = columns
        self.calendar = calendar

    def _make_stages(self, grid: Grid, active: Array) -> tuple[Stage, ...]:
        lower, upper = bounds_of(self.lower, self.upper, grid.layout, active)
        below, from_lower = _margins(grid.values - lower, upper - lower)
        above, from_upper = _margins(upper - grid.values, upper - lower)
        scale = np.where(np.isfinite(lower), from_lower, from_upper)
        is_bounded = np.isfinite(lower) | np.isfinite(upper)
        return (Squeeze(active & is_bounded, lower, upper, below, above, scale),)

    def _explain_domain(self, value: float) -> str:
        return (
            "It is out of bounds: widen them, clip X with X.clip(lower, upper), or set it to NaN."
        )


def _margins(distances: Array, ranges: Array) -> tuple[Array, Array]:
    """For each column, the margin beyond a bound, and the typical distance from it.

    A value on the bound lies a little beyond those nearest to it, and is no outlier. Where many
    are on it the series is cut off rather than squeezed, and a wide margin straightens the curve.
    """
    kept = (column[np.isfinite(column) & (column > 0)] for column in distances.T)
    near, typical = np.array([np.quantile(own if len(own) else 1, [0.1, 0.5]) for own in kept]).T
    on_bound = (distances <= 0).sum(axis=0) / np.maximum((~np.isnan(distances)).sum(axis=0), 1)
    return np.minimum(near / 2, _WIDEST_MARGIN * ranges) + 2 * on_bound * typical, typical


def bounds_of(
    given_lower: Bound, given_upper: Bound, layout: Layout, active: Array
) -> tuple[Array, Array]:
    """For each column; infinite where there is none."""
    lower = _for_each_column("lower", given_lower, -np.inf, layout, active)
    upper = _for_each_column("upper", given_upper, np.inf, layout, active)
    if (lower >= upper).any():
        column = int(np.argmax(lower >= upper))
        raise ValueError(
            f"lower must be below upper, but {layout.describe(column)} has "
            f"{lower[column]:g} and {upper[column]:g}."
        )
    return lower, upper


def _for_each_column(name: str, given: Any, default: float, layout: Layout, active: Array) -> Array:
    labels = [layout.names[column] for column in np.flatnonzero(active)]
    if isinstance(given, Mapping | pd.Series):
        given = dict(given)
        labels = [label if label in given else without_variable(label) for label in labels]
        if lacking := [label for label in labels if label not in given]:
            raise ValueError(
                f"{name} has no bound for {lacking[0]!r}. Add one, which may be None, or name the "
                "bounded columns in columns=."
            )
        given = [given[label] for label in labels]
    each = list(given) if is_sequence(given) else [given] * len(labels)
    if len(each) != len(labels):
        raise ValueError(f"{name} has {len(each)} bounds for {len(labels)} column(s).")
    bounds = np.full(layout.width, default)
    bounds[active] = [default if b in (None, default) else check_number(name, b) for b in each]
    return bounds
