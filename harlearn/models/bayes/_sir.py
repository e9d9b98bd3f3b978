"""Ryu and Kim's sampler: normal-error candidates, importance resampling, and a grid."""

import numpy as np
from scipy import special

from harlearn._core.progress import track
from harlearn._core.typing import Array
from harlearn.base import SeriesError
from harlearn.models.bayes._targets import Target

CANDIDATES_PER_DRAW = 10
_CELLS = 100
_TABLE_START = -40.0
_TABLE_DENSITY = 256.0
_BATCH = 250


def _skew(u1: Array) -> Array:
    return u1 / np.sqrt(1 - u1**2)


def _power(u2: Array) -> Array:
    return np.sqrt(1 / u2) - 1


class _ShapeGrid:
    """Cells in u2 (power) x u1 (skew). A shape that the family lacks has one cell of no width."""

    def __init__(self, target: Target) -> None:
        self.has_skew, self.has_power = (name in target.error_names for name in ("skew", "power"))
        middles = (np.arange(_CELLS) + 0.5) / _CELLS
        self.u1 = 2 * middles - 1 if self.has_skew else np.zeros(1)
        self.u2 = middles if self.has_power else np.array([0.25])
        power = _power(self.u2)
        skew = _skew(self.u1)
        a = 0.5 / power
        n_rows = len(target.regression.target)
        constant = -np.log(2) - (a - 1) * np.log(2 * power) - special.gammaln(a)
        points = _TABLE_START + np.arange(50 * _TABLE_DENSITY) / _TABLE_DENSITY
        # With their Jacobians, the priors are u2**(-1/2) and (1 - u1**2)**(-1/2).
        self._arguments = (
            power,
            n_rows * constant - 0.5 * np.log(self.u2),
            np.sign(skew) * np.abs(skew) ** power[:, None] / np.sqrt(power)[:, None],
            -0.5 * np.log1p(-(self.u1**2)),
            np.log(2) + special.log_ndtr(points),
            _TABLE_START,
            _TABLE_DENSITY,
        )

    def masses(self, z: Array) -> tuple[Array, float]:
        """Each cell's share of the posterior given standardised errors, and the log total."""
        from harlearn.models.bayes._grid_kernel import grid_log_masses

        logs = np.empty((len(self.u2), len(self.u1)))
        grid_log_masses(z, *self._arguments, logs)
        masses = np.exp(logs - logs.max())
        return masses / masses.sum(), float(logs.max() + np.log(masses.sum()))

    def draw(self, z: Array, rng: np.random.Generator) -> list[float]:
        """Draw u2 from its margin, then u1 given it, each uniformly within its cell."""
        masses = self.masses(z)[0]
        row = rng.choice(len(self.u2), p=masses.sum(axis=1))
        cell = rng.choice(len(self.u1), p=masses[row] / masses[row].sum())
        skew = _skew(self.u1[cell] + rng.uniform(-1, 1) / _CELLS)
        power = _power(self.u2[row] + rng.uniform(-0.5, 0.5) / _CELLS)
        return [float(skew)] * self.has_skew + [float(power)] * self.has_power


def _candidates(target: Target, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws from the normal-error posterior with prior 1 / variance.

    The paper reaches it by Gibbs sampling. Both of its conditionals are conjugate, so drawing the
    variance from its margin first gives the same distribution with no burn-in.
    """
    beta, residuals = target.regression.least_squares()
    scale = np.sqrt(residuals @ residuals / rng.chisquare(len(residuals) - len(beta), count))
    root = np.linalg.qr(target.regression.whitened()[1].T)[1] / np.sqrt(len(residuals))
    root *= np.sign(root.diagonal())[:, None]
    return beta + scale[:, None] * (rng.standard_normal((count, len(beta))) @ root), scale


def sample_sir(target: Target, n_draws: int, seed: int) -> tuple[Array, float]:
    """Return 1 x draws x parameters, and the effective number of candidates."""
    rng = np.random.default_rng(seed)
    grid = _ShapeGrid(target)
    regression = target.regression
    betas, scales = _candidates(target, CANDIDATES_PER_DRAW * n_draws, rng)
    allowed = np.flatnonzero(target.is_allowed(betas))
    if len(allowed) < n_draws:
        raise SeriesError(
            "is too close to a unit root for sampler='sir': few normal-error candidates are "
            "stationary. Difference the series, or use sampler='mcmc'."
        )
    log_weights = np.full(len(scales), -np.inf)
    batches = np.array_split(allowed, -(-len(allowed) // _BATCH))
    for batch in track(batches, list(map(len, batches)), "candidates"):
        for i in batch:
            z = regression.residuals(betas[i]) / scales[i]
            # Target over proposal, both as densities in the variance; scale**-n cancels.
            prior_ratio = 2 * np.log(scales[i]) - 2 * np.log1p(scales[i] ** 2)
            log_weights[i] = grid.masses(z)[1] + z @ z / 2 + prior_ratio
    # The largest Gumbel-perturbed weights are a weighted sample without replacement.
    chosen = rng.permutation(np.argsort(log_weights + rng.gumbel(size=len(scales)))[-n_draws:])
    shapes = [grid.draw(regression.residuals(betas[i]) / scales[i], rng) for i in chosen]
    draws = np.column_stack([betas[chosen], scales[chosen], np.array(shapes)])
    return draws[None], float(1 / (special.softmax(log_weights) ** 2).sum())
