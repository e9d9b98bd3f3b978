"""Check counts and covariates, and arrange them for the recursions."""

from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.arrays import carry_forward, first_valid
from harlearn._core.typing import Array
from harlearn.base import SeriesError
from harlearn.base._fit import refuse_fractions
from harlearn.models.counts._link import to_input
from harlearn.models.counts._spec import NEIGHBORS, OWN, STATE, CountSpec
from harlearn.process import Rows


def check_counts(spec: CountSpec, rows: Rows) -> None:
    refuse_fractions(rows.y)
    if spec.exposure is not None:
        problem = "has an exposure that is not positive. Correct it, or set that row to NaN."
        _refuse_any(rows.covariates([spec.exposure]) <= 0, problem)
    for name, position in () if spec.is_log else spec.exog:
        problem = (
            f"has a negative value of the covariate {name!r}. Under the identity link "
            "covariates add to the mean, so they cannot be negative: use link='log'."
        )
        _refuse_any(rows.covariates([position]) < 0, problem)


def _refuse_any(is_bad: Array, problem: str) -> None:
    """`is_bad` is rows x series x 1, with one series if they share the covariate."""
    if is_bad.any():
        row, series, _ = np.argwhere(is_bad)[0].tolist()
        raise SeriesError(problem, series if is_bad.shape[1] > 1 else None, row)


@dataclass(frozen=True)
class CountInputs:
    """Tables are rows x sites."""

    #: The counts, blank before the covariates begin.
    y: Array
    #: What the recursion takes in: the count or the log of one more, over the exposure.
    x: Array
    exposure: Array
    #: 1 where the latest observed count was zero.
    was_zero: Array
    #: Each site's first observed row.
    start: Array
    #: Rows x sites x covariates, with one site if they share them.
    exog: Array
    zero_exog: Array
    harmonics: Array
    #: Marks the sites that the likelihood leaves out, if any.
    is_left_out: Array | None = None

    @classmethod
    def arrange(cls, spec: CountSpec, rows: Rows) -> "CountInputs":
        y = np.array(rows.y, order="C")
        covariates = rows.exog
        if covariates.shape[1]:
            np.copyto(y, np.nan, where=np.arange(len(y))[:, None] < rows.covariates_start())
        exposure = np.ones((len(y), 1))
        if spec.exposure is not None:
            exposure = rows.covariates([spec.exposure])[..., 0]
        exposure = np.ascontiguousarray(exposure * np.asarray(spec.site_exposure))
        return cls(
            y,
            to_input(y, exposure, spec.is_log),
            exposure,
            (carry_forward(y) == 0) * 1.0 if spec.zero_lags else np.zeros((0, y.shape[1])),
            first_valid(y).astype(np.int64),
            rows.covariates([position for _, position in spec.exog])
            if spec.exog
            else np.zeros((len(y), 1, 0)),
            covariates.take([position for _, position in spec.zero_exog], axis=1),
            spec.season.terms(rows),
        )

    def columns(self, chosen: Array) -> "CountInputs":
        tables = {name: getattr(self, name)[:, chosen] for name in ("y", "x", "was_zero")}
        return replace(self, start=self.start[chosen], **tables)

    def past(self) -> tuple[Array, Array, Array]:
        """The fields of the kernels' `Past`, with each site's first input as its presample."""
        n_rows, n_sites = self.x.shape
        tables = np.zeros((3, n_sites, n_rows))
        before = np.zeros((3, n_sites))
        first = np.empty((3, n_sites), np.int64)
        tables[OWN] = self.x.T
        first[:] = self.start
        first[NEIGHBORS] = self.start.min()
        before[OWN] = before[STATE] = self.x[np.minimum(self.start, n_rows - 1), np.arange(n_sites)]
        return tables, first, before
