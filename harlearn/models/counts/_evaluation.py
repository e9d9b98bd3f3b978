"""The count log-likelihood of each site, with its derivatives."""

import numpy as np
from scipy import special

from harlearn._core.arrays import shift
from harlearn._core.typing import Array
from harlearn.models.counts._inputs import CountInputs
from harlearn.models.counts._spec import NEIGHBORS, CountSpec


class SiteLikelihoods:
    """Runs the kernels on tables that it keeps between calls, so one thread may use it.

    Parameters come as a row for each site: its intercept (or, under the marginal presample, its
    stationary level), then the others. Sites run apart, given their neighbours' input.
    """

    def __init__(self, spec: CountSpec, inputs: CountInputs) -> None:
        from harlearn.models.counts._kernels import slopes, totals
        from harlearn.models.counts._kernels.recursion import Past

        self.spec = spec
        n_rows, n_sites = inputs.y.shape
        at = spec.site_at
        self._kernels = slopes.run_slopes, spec.family.kernel(), totals.weigh_rows, totals.sum_rows
        observed = ~np.isnan(inputs.y)
        size = at["zero"].stop
        self.has_gaps = bool(np.count_nonzero(observed) < observed.size - inputs.start.sum())
        self._counts = np.ascontiguousarray(np.where(observed, inputs.y, 0.0).T)
        self.log_factorials = special.gammaln(self._counts + 1).sum(axis=1)
        n_moving = at["season"].start
        if self.has_gaps or spec.is_marginal:
            n_moving = size if spec.family.is_zero_inflated else at["season"].stop
        flags = spec.is_log, spec.is_marginal, spec.has_varying_zeros, self.has_gaps
        places = at["mean"].start - 1, at["season"].start, at["zero"].start
        self._form = slopes.KernelSpec(*flags, spec.memory, *places, n_moving)

        regressors = np.zeros((n_sites, at["exog"].stop - 1, n_rows))
        if spec.exog:
            regressors[:, at["exog"].start - 1 :] = np.nan_to_num(inputs.exog.transpose(1, 2, 0))
        log_slopes = np.zeros((n_sites, max(n_moving, at["season"].stop), n_rows))
        log_slopes[:, at["season"]] = inputs.harmonics.T
        self._tables = slopes.Tables(
            np.ascontiguousarray(inputs.y.T),
            np.full((n_sites, n_rows), inputs.exposure.T),
            regressors,
            np.ascontiguousarray(inputs.harmonics.T),
            _zero_design(spec, inputs),
            np.ones((n_sites, n_rows)),
            log_slopes,
            np.eye(1, size)[0],
        )
        self._past = Past(*inputs.past())
        self._slopes = Past(
            np.zeros((3, n_moving, n_rows)), np.zeros((3, size), np.int64), np.zeros((3, size))
        )
        self._terms = np.empty((4, n_sites, n_rows))
        self._is_fresh = True

    def set_neighbors(self, table: Array, before: Array) -> None:
        self._past.tables[NEIGHBORS] = table
        self._past.before[NEIGHBORS] = before
        self._is_fresh = True

    def __call__(self, params: Array) -> tuple[Array, Array, Array]:
        """Return each site's log-likelihood (-inf if it explodes), gradient and information."""
        run_slopes, family, weigh_rows, sum_rows = self._kernels
        spec = self.spec
        form = self._form
        tables = self._tables
        terms = self._terms
        scale = tables.exposure
        n_sites, size = params.shape
        if len(tables.harmonics):
            shared = params if len(spec.intercept_names) == 1 else params[:1]
            scale = scale * np.exp(shared[:, spec.site_at["season"]] @ tables.harmonics)
        totals = np.empty(n_sites)
        gradient = np.zeros((n_sites, size))
        information = np.zeros((n_sites, size, size))
        past = self._past, self._slopes
        run_slopes(form, spec.spans, params, scale, tables, *past, self._is_fresh, totals)
        if self._is_fresh:  # a run that exploded has left terms undone
            self._is_fresh = bool(np.count_nonzero(totals))
        family(self._counts, tables.rates, params[:, form.at_zero - 1].copy(), spec.is_log, terms)
        design = tables.zero_design
        is_inflated = spec.family.is_zero_inflated
        weigh_rows(form, is_inflated, params, tables.counts, tables.rates, design, terms, totals)
        sum_rows(form.at_zero, tables.log_slopes, design, terms, totals, gradient, information)
        return totals - self.log_factorials, gradient, information

    def scores(self) -> Array:
        """Sites x parameters x rows: each row's gradient in the last call."""
        by_zero, by_log_rate, by_dispersion, _ = self._terms[:, :, None]
        slopes = self._tables.log_slopes
        design = self._tables.zero_design
        at = self._form.at_zero
        scores = np.zeros((len(slopes), self.spec.site_at["zero"].stop, slopes.shape[2]))
        scores[:, : slopes.shape[1]] = by_log_rate * slopes
        scores[:, at - 1 : at] += by_dispersion
        scores[:, at : at + design.shape[1]] += by_zero * design
        return scores


def _zero_design(spec: CountSpec, inputs: CountInputs) -> Array:
    """Sites x zero parameters x rows: what each multiplies."""
    if not spec.family.is_zero_inflated:
        return np.zeros((inputs.y.shape[1], 0, len(inputs.y)))
    drivers = [np.ones(inputs.y.shape), *(shift(inputs.was_zero, lag) for lag in spec.zero_lags)]
    drivers += [np.broadcast_to(column[:, None], inputs.y.shape) for column in inputs.zero_exog.T]
    return np.ascontiguousarray(np.nan_to_num(drivers).transpose(2, 0, 1))
