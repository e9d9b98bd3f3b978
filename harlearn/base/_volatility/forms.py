"""Each kind of changing scale, in the coordinates that an optimiser works in."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from harlearn._core.arrays import shift, trailing_blank
from harlearn._core.typing import Array
from harlearn.base._terms.seasons import Season
from harlearn.base._volatility.scales import Adaptive, Garch, Gjr, Volatility, decayed_sums
from harlearn.process import Rows

#: The prior standard deviation of the adaptive coefficients, which steadies a short series.
_PRIOR_SPREAD = 0.5
#: Pairs of alpha and alpha + beta. The likelihood has a long, flat ridge between them.
_GARCH_STARTS = ((0.09, 0.9), (0.025, 0.975), (0.1, 0.55), (0.13, 0.17))
#: Given the slopes in each log scale, returns those in the coordinates and in the errors.
Backward = Callable[[Array], tuple[Array, Array | float]]


class ScaleForm(ABC):
    """A volatility in the optimiser's coordinates. Errors come flat, and in units of `unit`."""

    #: The optimiser begins at whichever of these is likeliest.
    starts: list[list[float]]
    bounds: list[tuple[float, float]]
    #: Coordinates x errors of slopes in the log scale, if they are the same at every point.
    drivers: Array | None = None
    #: For each coordinate, the precision of a normal prior about zero.
    precisions: Array | float = 0.0

    def __init__(self, errors: Array, unit: Array) -> None:
        self.unit = unit
        self.seen = ~np.isnan(errors)

    @abstractmethod
    def log_scales(self, point: Array, errors: Array) -> tuple[Array, Backward]: ...

    @abstractmethod
    def volatility(self, point: Array) -> Volatility: ...

    def hold_constant(self) -> None:
        """In every form, the origin is a constant scale of one unit."""
        self.bounds = [(0.0, 0.0)] * len(self.bounds)
        self.starts = [[0.0] * len(self.bounds)]

    def strides(self, point: Array) -> Array:
        """Steps in each coordinate that change the likelihood about equally, near this point."""
        return np.ones(len(point))

    def _per_column(self, values: Array) -> Array | float:
        return values if len(self.unit) > 1 else float(values[0])


class GarchForm(ScaleForm):
    """Coordinates: the log of the long-run variance, minus the log of 1 - alpha - beta, and
    alpha's share of alpha + beta.

    With a tilt, alpha stands for the mean of the two signs' weights. The fourth coordinate is the
    share of it that moves from positive errors to negative ones.
    """

    def __init__(self, errors: Array, unit: Array, has_tilt: bool = False) -> None:
        super().__init__(errors, unit)
        self.has_tilt = has_tilt
        self.starts = [
            [0.0, -np.log(1 - total), alpha / total] + [0.0] * has_tilt
            for alpha, total in _GARCH_STARTS
        ]
        self.bounds = [(-9.0, 9.0), (0.0, 7.0), (0.0, 1.0)] + [(-1.0, 1.0)] * has_tilt
        # Each column's errors are packed to the top, so that the recursion meets no gap.
        rows, columns = np.nonzero(self.seen)
        self._places = (np.cumsum(self.seen, axis=0)[rows, columns] - 1) * len(unit) + columns
        squares = self._table((errors / unit)[self.seen] ** 2)[:75]
        # The first variance looks back from the first errors, with arch's weights.
        weights = 0.94 ** np.arange(len(squares))[:, None] * self._table(np.ones(len(rows)))[:75]
        self._first = np.maximum((weights * squares).sum(0) / (weights.sum(0) + 1e-300), 0.01)

    def _table(self, cells: Array) -> Array:
        if len(cells) == self.seen.size:
            return cells.reshape(self.seen.shape)
        table = np.zeros(self.seen.shape)
        table.ravel()[self._places] = cells
        return table

    def _cells(self, table: Array) -> Array:
        return table.ravel() if len(self._places) == table.size else table.ravel()[self._places]

    def strides(self, point: Array) -> Array:
        total = max(-np.expm1(-point[1]), 0.3)
        of_share = 1.2 * np.sqrt(max(point[2], 0.02)) / total
        return np.array([1.0, 6.0, of_share] + [1.0] * self.has_tilt)

    def _values(self, point: Array) -> tuple[float, float, float]:
        total = -np.expm1(-point[1])
        return np.exp(point[0] - point[1]), total * point[2], total * (1 - point[2])

    def log_scales(self, point: Array, errors: Array) -> tuple[Array, Backward]:
        omega, alpha, beta = self._values(point)
        past = self._table(errors)[:-1]
        tilted = errors - point[3] * np.abs(errors) if self.has_tilt else errors
        squares = past * (self._table(tilted)[:-1] if self.has_tilt else past)
        variances = decayed_sums(omega + alpha * squares, beta, self._first)

        def backward(by_log_scale: Array) -> tuple[Array, Array]:
            direct = self._table(by_log_scale) * 0.5 / variances
            # Row t of this is the slope in row t + 1's variance, later rows' share included.
            total = decayed_sums(direct[:0:-1], beta, 0.0)[::-1]
            by_alpha = np.vdot(total[:-1], squares)
            by_beta = np.vdot(total[:-1], variances[:-1])
            by_sum = (point[2] * by_alpha + (1 - point[2]) * by_beta) * np.exp(-point[1])
            by_level = omega * total.sum()
            by_point = [by_level, by_sum - by_level, (by_alpha - by_beta) * (alpha + beta)]
            if self.has_tilt:
                by_point.append(-alpha * np.vdot(total[:-1], past * np.abs(past)))
            return np.array(by_point), 2 * alpha * tilted * self._cells(total)

        return 0.5 * np.log(self._cells(variances)), backward

    def volatility(self, point: Array) -> Garch:
        omega, alpha, beta = self._values(point)
        size = self.unit**2
        start = self._per_column(self._first * size)
        constant = self._per_column(omega * size)
        if not self.has_tilt:
            return Garch(constant, float(alpha), float(beta), start)
        moved = float(alpha * point[3])
        return Gjr(constant, float(alpha - moved), float(beta), start, 2 * moved)


class AdaptiveForm(ScaleForm):
    """The recent errors are those of least squares throughout, so the drivers are fixed."""

    drivers: Array

    def __init__(
        self, errors: Array, unit: Array, filled: Array, season: Season, rows: Rows
    ) -> None:
        super().__init__(errors, unit)
        known = filled[: len(filled) - trailing_blank(errors)]
        lowest = np.nanmin(known, axis=0)
        highest = np.nanmax(known, axis=0)
        margin = (highest - lowest) / 2
        total = np.nansum(np.abs(errors), axis=0)
        usual = np.maximum(total / np.maximum(self.seen.sum(axis=0), 1), 0.2 * unit)
        level = np.nanmean(known, axis=0), np.maximum(np.nanstd(known, axis=0), 1e-3 * unit)
        parts = map(self._per_column, (usual, *level, lowest - margin, highest + margin))
        self._blank = blank = Adaptive(1.0, (), *parts, season.first_harmonics(), len(unit) > 1)  # type: ignore[call-arg, arg-type]
        fourier_terms = blank.fourier_terms(rows)
        drivers = [
            np.ones(1),
            *blank.drivers(blank.states(errors), shift(filled, 1), fourier_terms),
        ]
        self.drivers = np.array([np.broadcast_to(d, errors.shape)[self.seen] for d in drivers])
        self.starts = [[0.0] * len(drivers)]
        self.precisions = (np.arange(len(drivers)) > 0) / _PRIOR_SPREAD**2
        self.bounds = [(-8.0, 8.0)] + [(0.0, 1.0)] * (1 + blank.is_shared)
        self.bounds += [(-3, 3)] * (len(drivers) - len(self.bounds))

    def log_scales(self, point: Array, errors: Array) -> tuple[Array, Backward]:
        return point @ self.drivers, lambda by_log_scale: (self.drivers @ by_log_scale, 0.0)

    def volatility(self, point: Array) -> Adaptive:
        base = self._per_column(np.exp(point[0]) * self.unit)
        return replace(self._blank, base=base, coef=tuple(point[1:].tolist()))


def scale_form(
    kind: str, errors: Array, unit: Array, filled: Array, season: Season, rows: Rows
) -> ScaleForm:
    if kind == "adaptive":
        return AdaptiveForm(errors, unit, filled, season, rows)
    return GarchForm(errors, unit, has_tilt=kind == "gjr")
