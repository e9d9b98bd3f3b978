"""Axis limits that one outlier or one huge band cannot stretch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from harlearn._core.typing import Array

#: A stray lies this many times the range of the other values beyond them.
_STRAY = 4.0
#: Bands may reach this many times the range of the values beyond them.
_BAND = 2.0


def usual_range(values: Array) -> tuple[float, float]:
    """The lowest and highest value, but for a few strays."""
    values = np.sort(values[np.isfinite(values)])
    few = max(len(values) // 50, 1)
    if len(values) >= 10 and (margin := _STRAY * (values[-1 - few] - values[few])):
        values = values[(values >= values[few] - margin) & (values <= values[-1 - few] + margin)]
    return float(values[0]), float(values[-1])


def focus(ax: Axes, data: Sequence[Any], lines: Sequence[Any], bands: Sequence[Array]) -> None:
    """Keep `data`, which are Series, readable. What is cut off is marked, with its extreme value.

    `lines` are forecasts and `bands` their bounds, either of which may be vast.
    """
    values = np.concatenate([np.ravel(part) for part in data])
    others = np.concatenate([np.ravel(part) for part in (*lines, *bands)])
    others = others[~np.isnan(others)]
    if not len(others) or len(np.unique(values[np.isfinite(values)])) < 2:
        return
    low, high = usual_range(values)
    margin = _BAND * (high - low)
    # A forecast may well leave the range of a short past, so it gets more room than a band.
    near = np.concatenate([np.ravel(line) for line in lines])
    near = near[(near > low - 5 * margin) & (near < high + 5 * margin)]
    low = near.min(initial=low)
    high = near.max(initial=high)
    margin = _BAND * (high - low)
    least = others.min()
    most = others.max()
    low = max(min(low, least), low - margin)
    high = min(max(high, most), high + margin)
    least = np.fmin(least, np.nanmin(values))
    most = np.fmax(most, np.nanmax(values))
    if most - least <= 1.2 * (high - low):
        return
    ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    cut = [f"down to {least:,.4g}"] * bool(least < low) + [f"up to {most:,.4g}"] * bool(most > high)
    ax.plot(
        [],
        [],
        "^" if most > high else "v",
        color="0.4",
        label=f"off the chart, {' and '.join(cut)}",
    )
    for part in data:
        for is_out, edge, marker in ((part > high, 0.98, "^"), (part < low, 0.02, "v")):
            places = part.index[is_out]
            ax.plot(
                places,
                [edge] * len(places),
                marker,
                color="0.4",
                transform=ax.get_xaxis_transform(),
            )


def is_note(label: str) -> bool:
    return label.startswith("off the chart")


def drawable(bounds: Array) -> Array:
    """matplotlib would leave out a step with an infinite bound, and overflow on a vast one."""
    finite = np.abs(bounds[np.isfinite(bounds)])
    limit = 1e6 * (np.median(finite) + 1e-300) if len(finite) else np.inf
    return np.clip(bounds, -limit, limit) if limit > 1e-200 else bounds
