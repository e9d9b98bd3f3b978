"""The regressors of RealizedHAR. Every one is made from the rows above its own."""

from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.arrays import mean_or_zero
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.base._terms.lags import Lags
from harlearn.process import Rows


@dataclass(frozen=True)
class RealizedSpec:
    lags: Lags
    #: For each measure that is given, such as "bipower", its place among the covariates.
    measures: dict[str, int]
    has_harq: bool
    jumps: bool | str
    in_logs: bool
    aggregate: int
    weighting: str | None
    has_insanity_filter: bool

    @property
    def is_continuous(self) -> bool:
        """Whether the windows leave out the jumps."""
        return "bipower" in self.measures and self.jumps is not True

    @cached_property
    def names(self) -> list[str]:
        windows = self.lags.lags
        jumps = windows if self.jumps == "split" else windows[: self.jumps is True]
        return [
            *(f"{'continuous' if self.is_continuous else 'lag'}_{lag}" for lag in windows),
            *["quarticity"] * self.has_harq,
            *(f"jump_{lag}" for lag in jumps),
            *["downside"] * ("semivariance" in self.measures),
            *(f"leverage_{lag}" for lag in windows * ("returns" in self.measures)),
        ]

    @property
    def plain(self) -> Array:
        """Where the windows of the variance itself are in a table of terms."""
        return np.arange(len(self.lags.lags)) + len(self.names) * self.is_continuous

    @property
    def n_terms(self) -> int:
        return max(len(self.names), self.plain[-1] + 1)

    def scaled(self, variance: Array) -> Array:
        return np.log(variance) if self.in_logs else variance

    def measure(self, rows: Rows, name: str) -> Array:
        """Blank wherever the variance is, so that a forecast cannot read its future."""
        return np.asfortranarray(rows.covariates([self.measures[name]])[..., 0]) + 0 * rows.y

    def noise(self, rows: Rows) -> Array:
        """How large each day's measurement error is, on the scale of the regression."""
        noise = np.sqrt(self.measure(rows, "quarticity"))
        return noise / rows.y if self.in_logs else noise

    def centres(self, rows: Rows) -> Array:
        """Each series' mean noise. It changes what the coefficients mean, and no forecast."""
        return mean_or_zero(self.noise(rows)) if self.has_harq else np.zeros(rows.y.shape[1])

    def latest(self, values: Array) -> Array:
        """The mean over the shortest window, for the rows after the warm-up."""
        shortest = self.lags.lags[0]
        return Lags((shortest,), True).regressors(values[self.lags.longest - shortest :])[0]

    def terms(self, rows: Rows, filled: Array, centres: Array, n_spare: int = 0) -> Array:
        """Series x terms x rows after the warm-up. `filled` is the scaled variance with no gaps."""
        windows = self.lags
        n_lags = len(windows.lags)
        n_rows = max(len(filled) - windows.longest, 0)
        table = np.empty((filled.shape[1], self.n_terms + n_spare, n_rows))
        terms = table.transpose(1, 2, 0)
        windows.regressors(filled, terms[self.plain[0] :][:n_lags])
        if not (n_rows and self.measures):
            return table

        def with_gaps_as(stand_in: Array | float, values: Array) -> Array:
            return np.where(np.isnan(rows.y), stand_in, values)

        def as_part(values: Array) -> Array:
            """A part of the variance enters logs as its share, which has no units."""
            return with_gaps_as(0.0, values / rows.y if self.in_logs else values)

        others = []
        if "bipower" in self.measures:
            bipower = self.measure(rows, "bipower")
            if self.is_continuous:
                smooth = np.minimum(bipower, rows.y) if self.jumps else bipower
                windows.regressors(with_gaps_as(filled, self.scaled(smooth)), terms[:n_lags])
            if self.jumps:
                jump = as_part(np.maximum(rows.y - bipower, 0))
                others += [*windows.regressors(jump)] if self.is_continuous else [self.latest(jump)]
        if self.has_harq:
            noise = self.latest(with_gaps_as(0.0, self.noise(rows) - centres))
            # A log carries the units, and its distance from the longest window does not.
            others.insert(0, noise * (terms[0] - terms[n_lags - 1] if self.in_logs else terms[0]))
        if "semivariance" in self.measures:
            others.append(self.latest(as_part(self.measure(rows, "semivariance"))))
        if "returns" in self.measures:
            returns = with_gaps_as(0.0, self.measure(rows, "returns"))
            others += [*np.minimum(windows.regressors(returns), 0)]
        for place, term in enumerate(others, n_lags):
            terms[place] = term
        return table


def without_zeros(rows: Rows) -> Rows:
    """A variance of zero is a day with no trades, which says nothing of the next."""
    is_zero = rows.y == 0
    return replace(rows, y=np.where(is_zero, np.nan, rows.y)) if is_zero.any() else rows
