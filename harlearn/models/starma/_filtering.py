"""One-step predictions of STARMA and STBL: by the residual recursion, or by the Kalman filter."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from harlearn._core.arrays import carry_forward, first_valid
from harlearn._core.typing import Array
from harlearn.models.starma._terms import Observations, Terms

#: The Kalman filter keeps a dense covariance of sites x (z lags + e lags) states, up to this many.
MAX_KALMAN_STATES = 200
#: Its work is at most rows x states**3, which must stay below this.
MAX_KALMAN_WORK = 4_000_000_000
#: Below this variance (the errors' is 1) the state is known, and the sparse recursion takes over.
_KNOWN = 1e-13

_NOTHING = np.zeros((0, 0))


def check_kalman_size(terms: Terms, n_rows: int) -> None:
    states = terms.n_sites * (terms.z_lags + terms.e_lags)
    if states > MAX_KALMAN_STATES or n_rows * states**3 > MAX_KALMAN_WORK:
        raise ValueError(
            f"method='kalman' is too large here: it has {states:,} states (sites x lags) and "
            f"{n_rows:,} rows, and its limits are {MAX_KALMAN_STATES} states and rows x states**3 "
            f"of {MAX_KALMAN_WORK:.0e}. Use method='css', whose cost is linear in sites."
        )


@dataclass
class Filtered:
    """Rows x sites tables. Variances are in units of the error variance."""

    #: Estimates of the series and its errors, after `pad` extra rows at the top.
    z: Array
    e: Array
    mean: Array
    pad: int
    variance: Array | None = None
    #: Uncorrelated innovations, and each row's log determinant of their covariance.
    whitened: Array | None = None
    log_determinant: Array | None = None
    #: The covariance of the last (z lags, e lags), if they are not known exactly.
    covariance: Array | None = None


def _run(terms: Terms, theta: Array, out: Filtered, known: Array, first: int, stop: int) -> None:
    from harlearn.models.starma._residual_kernel import recurse

    recurse(
        *(out.z, out.e, out.mean, _NOTHING, known, first, stop),
        *(np.array(theta), 0 * theta, terms.table, *terms.stacked),
        *(0, False, terms.bilinear_limit),
    )


def conditioned(terms: Terms, y: Array) -> tuple[Array, int]:
    """Return a copy with the conditioning rows complete, and the first row after them."""
    z = np.array(y, order="C")
    start = int(first_valid(y).min())
    given = z[start : start + terms.memory]
    if np.isnan(given).any():
        given[:] = carry_forward(given)
        np.copyto(given, np.nanmean(given, axis=1, keepdims=True), where=np.isnan(given))
    return z, start + terms.memory


def residual_filter(terms: Terms, theta: Array, sample: Observations) -> Filtered:
    """Condition on the first rows, with their errors zero."""
    z, first = conditioned(terms, sample.y)
    filtered = Filtered(z, np.zeros_like(z), np.full_like(z, np.nan), 0)
    if first < len(z):
        _run(terms, theta, filtered, sample.known, first, len(z))
    return filtered


class KalmanFilter:
    """The state is (z lags, e lags). A bilinear term makes the transition depend on the data."""

    def __init__(self, terms: Terms, theta: Array) -> None:
        self.terms = terms
        self.theta = theta
        n = terms.n_sites
        self._dense = [matrix.toarray() for matrix in terms.matrices]
        self._z_size = n * terms.z_lags
        self.size = n * (terms.z_lags + terms.e_lags)
        #: The next row's mean is its drift plus this times the state.
        self._linear = np.zeros((n, self.size))
        for coefficient, (i, m, j, k) in zip(theta, terms.table.tolist()):
            if bool(i) != bool(j):
                self._linear[:, self._block(i, j)] += coefficient * self._dense[m + k]
        # Lagged blocks shift down by one; the newest z and e take the new row and its error.
        self._loading = np.zeros((self.size, n))
        self._shift = np.eye(self.size, k=-n)
        if terms.z_lags:
            self._loading[:n] = np.eye(n)
        if terms.e_lags:
            self._loading[self._block(0, 1)] = np.eye(n)
            self._shift[self._block(0, 1)] = 0
        self._noise = self._loading @ self._loading.T

    def _block(self, z_lag: int, e_lag: int) -> slice:
        """The place of an e lag in the state, or else of a z lag."""
        n = self.terms.n_sites
        start = self._z_size + (e_lag - 1) * n if e_lag else (z_lag - 1) * n
        return slice(start, start + n)

    def _row_matrix(self, state: Array) -> Array:
        if not self.terms.bilinear:
            return self._linear
        matrix = self._linear.copy()
        chosen = self.terms.is_bilinear
        for coefficient, (i, m, j, k) in zip(self.theta[chosen], self.terms.table[chosen].tolist()):
            level = self._dense[m] @ state[self._block(i, 0)]
            matrix[:, self._block(0, j)] += coefficient * level[:, None] * self._dense[k]
        return matrix

    def _transition(self, row_matrix: Array) -> Array:
        transition = self._shift.copy()
        if self.terms.z_lags:
            transition[: len(row_matrix)] = row_matrix
        return transition

    def stationary_state(self, drift: Array) -> tuple[Array, Array] | None:
        """The stationary mean and covariance of the linear part under a steady drift, if any."""
        transition = power = self._transition(self._linear)
        covariance = self._noise
        for _ in range(30):  # each pass doubles the number of past shocks that are summed
            covariance = covariance + power @ covariance @ power.T
            power = power @ power
            if not 1e-9 < np.abs(power).max() < 1e30:
                break
        if not np.abs(power).max() <= 1e-9:
            return None
        constant = np.zeros(self.size)
        if self.terms.z_lags:
            constant[: self.terms.n_sites] = drift
        return np.linalg.solve(np.eye(self.size) - transition, constant), covariance

    def run(self, sample: Observations, from_stationary: bool) -> Filtered | None:
        """Return None if the stationary start does not exist, or the filter breaks down."""
        terms = self.terms
        pad = self.terms.memory
        z = np.vstack([np.zeros((pad, terms.n_sites)), sample.y])
        known = np.vstack([np.zeros((pad, *sample.known.shape[1:])), sample.known])
        drift = terms.drift(self.theta, known)
        out = Filtered(z, np.zeros_like(z), np.full_like(z, np.nan), pad, np.ones_like(z))
        whitened = np.full_like(z, np.nan)
        log_determinant = np.zeros(len(z))
        row = pad + int(first_valid(sample.y).min())
        at_zero = np.zeros(self.size), 0 * self._noise
        start = self.stationary_state(drift[min(row, len(z) - 1)]) if from_stationary else at_zero
        if start is None:
            return None
        covariance = start[1]
        z[row - pad : row] = 0
        self._write(out, row, start[0])
        gaps = np.append(np.flatnonzero(np.isnan(z).any(axis=1)), len(z))
        while row < len(z):
            next_gap = int(gaps[np.searchsorted(gaps, row)])
            if next_gap > row and covariance.max() < _KNOWN:
                _run(terms, self.theta, out, known, row, next_gap)
                whitened[row:next_gap] = out.e[row:next_gap]
                row = next_gap
                covariance = 0 * covariance
                continue
            with np.errstate(all="ignore"):
                covariance = self._step(out, row, drift[row], covariance, whitened, log_determinant)
            if not np.abs(covariance).max() < 1e100:
                return None
            row += 1
        assert out.variance is not None
        out.mean = out.mean[pad:]
        out.variance = out.variance[pad:]
        out.whitened = whitened[pad:]
        out.log_determinant = log_determinant[pad:]
        out.covariance = None if covariance.max() < _KNOWN else covariance
        return out

    def read(self, out: Filtered, row: int) -> Array:
        """The state from which `row` is predicted."""
        z = out.z[row - self.terms.z_lags : row]
        e = out.e[row - self.terms.e_lags : row]
        return np.concatenate([z[::-1].ravel(), e[::-1].ravel()])

    def _write(self, out: Filtered, row: int, state: Array) -> None:
        blocks = state.reshape(-1, self.terms.n_sites)
        n_z = self.terms.z_lags
        out.z[row - n_z : row] = blocks[:n_z][::-1]
        out.e[row - self.terms.e_lags : row] = blocks[n_z:][::-1]

    def _step(
        self,
        out: Filtered,
        row: int,
        drift: Array,
        covariance: Array,
        whitened: Array,
        log_determinant: Array,
    ) -> Array:
        assert out.variance is not None
        state = self.read(out, row)
        row_matrix = self._row_matrix(state)
        transition = self._transition(row_matrix)
        mean = drift + row_matrix @ state
        spread = covariance @ row_matrix.T
        innovation = row_matrix @ spread + self._dense[0]
        out.mean[row] = mean
        out.variance[row] = innovation.diagonal()
        state = transition @ state
        if self.terms.z_lags:
            state[: len(mean)] = mean
        cross = transition @ spread + self._loading
        covariance = transition @ covariance @ transition.T + self._noise
        seen = np.flatnonzero(~np.isnan(out.z[row]))
        if len(seen):
            factor, failed = lapack.dpotrf(innovation[seen[:, None], seen], lower=True)
            if failed:
                return np.full_like(covariance, np.nan)
            sides = np.column_stack([out.z[row, seen] - mean[seen], cross[:, seen].T])
            solved = lapack.dtrtrs(factor, sides, lower=True)[0]
            whitened[row, seen] = solved[:, 0]
            gain = solved[:, 1:]
            log_determinant[row] = 2 * np.log(factor.diagonal()).sum()
            state = state + solved[:, 0] @ gain
            covariance = covariance - gain.T @ gain
        np.copyto(out.z[row], mean, where=np.isnan(out.z[row]))
        self._write(out, row + 1, state)
        return (covariance + covariance.T) / 2
