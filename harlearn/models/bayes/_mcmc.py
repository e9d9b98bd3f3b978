"""Tune and run several chains."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from joblib import effective_n_jobs

from harlearn._core.progress import track
from harlearn._core.typing import Array
from harlearn.models.bayes._metropolis import PROPOSAL_DF
from harlearn.models.bayes._targets import Target

#: Each warm-up stage's steps per chain, and its share of independent proposals. The proposal is
#: refitted to all chains after each stage, and then fixed while the kept draws are made.
_WARMUP = ((150, 0.0), (250, 0.3), (400, 0.5), (600, 0.7))

_INDEPENDENT_SHARE = 0.85
#: Steps for each kept draw.
_THINNING = 3

_DRAWS_AT_ONCE = 250


@dataclass(frozen=True)
class _Proposal:
    """A mixture of multivariate t's. The first component covers the whole posterior."""

    #: Components x parameters, and components x parameters x parameters of Cholesky factors.
    means: Array
    roots: Array
    weights: Array
    step_size: float

    @classmethod
    def fit(cls, points: Array, previous: "_Proposal", along: int, step_size: float) -> "_Proposal":
        """Slices along one coordinate follow a posterior that bends or splits in it."""
        size = points.shape[1]
        # The old covariance keeps the new one sound after a stage in which the chains hardly moved.
        old = previous.roots[0] @ previous.roots[0].T
        whole = np.cov(points.T) + old * size / len(points)
        n_slices = int(np.clip(len(points) // (50 * size), 1, 6))
        slices = np.array_split(points[np.argsort(points[:, along], kind="stable")], n_slices)
        local = [np.cov(part.T) + 0.05 * whole for part in slices]
        return cls(
            np.array([points.mean(axis=0), *(part.mean(axis=0) for part in slices)]),
            np.linalg.cholesky(np.array([1.3 * whole, *local])),
            np.append(0.25, np.full(n_slices, 0.75 / n_slices)),
            step_size,
        )

    def advance(
        self, target: Target, point: Array, n_steps: int, share: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return a chain's path, and which of its random-walk steps were accepted."""
        is_independent = rng.random(n_steps) < share
        component = rng.choice(len(self.weights), n_steps, p=self.weights) * is_independent
        noise = rng.standard_normal((n_steps, len(point)))
        moves = np.einsum("nij,nj->ni", self.roots[component], noise)
        stretch = np.sqrt(PROPOSAL_DF / rng.chisquare(PROPOSAL_DF, n_steps))
        moves *= np.where(is_independent, stretch, self.step_size)[:, None]
        moves += self.means[component] * is_independent[:, None]
        log_sizes = np.log(np.einsum("cii->ci", self.roots)).sum(axis=1)
        path = np.empty_like(moves, order="C")
        accepted = np.empty(n_steps, bool)
        target.run_chain(
            np.array(point),
            np.ascontiguousarray(moves),
            is_independent,
            -rng.standard_exponential(n_steps),
            self.means,
            np.linalg.inv(self.roots),
            np.log(self.weights) - log_sizes + log_sizes[0],
            path,
            accepted,
        )
        return path, accepted[~is_independent]


def _first_proposal(target: Target) -> _Proposal:
    """Least squares and its uncertainty, moved inside the stationary region if need be."""
    regression = target.regression
    beta, residuals = regression.least_squares()
    is_lag = target.to_weights.any(axis=1)
    n_rows = len(residuals)
    while not target.is_allowed(np.append(0.0, beta[1:])):
        beta = beta * np.where(is_lag, 0.99, 1.0)
        beta[0] += regression.residuals(beta).mean()
    scale = residuals.std()
    back = regression.whitened()[1]
    mean = np.concatenate([beta, target.error_start(scale)])
    root = np.eye(len(mean)) * 3 / np.sqrt(n_rows)
    root[len(beta), len(beta)] = 1 / np.sqrt(n_rows)
    root[: len(beta), : len(beta)] = np.linalg.qr(back.T)[1].T * scale / np.sqrt(n_rows)
    root *= np.sign(root.diagonal())
    return _Proposal(mean[None], root[None], np.ones(1), 2.0 / np.sqrt(len(mean)))


def sample_mcmc(
    target: Target, n_draws: int, n_chains: int, seed: int, n_jobs: int | None
) -> Array:
    """Return chains x draws x parameters."""
    rngs = [np.random.default_rng(child) for child in np.random.SeedSequence(seed).spawn(n_chains)]
    proposal = _first_proposal(target)
    n_beta = len(target.to_weights)
    size = proposal.means.shape[1]
    points = []
    for rng in rngs:  # spread the chains out, so that R-hat can tell if they fail to meet
        point = proposal.means[0] + 2 * proposal.roots[0] @ rng.standard_normal(size)
        if not target.is_allowed(point[:n_beta]):
            point[:n_beta] = proposal.means[0, :n_beta]
        points.append(point)
    # More parameters, or fewer chains to learn from, need a longer warm-up.
    effort = max(1.0, (size / 6) ** 1.5) * max(1.0, 4 / n_chains)
    thinning = _THINNING * max(1, round(size / 8))
    batches = np.diff(np.append(np.arange(0, n_draws, _DRAWS_AT_ONCE), n_draws))
    stages = [(int(steps * effort), share) for steps, share in _WARMUP]
    stages += [(int(count) * thinning, _INDEPENDENT_SHARE) for count in batches]
    kept = []
    with ThreadPoolExecutor(min(effective_n_jobs(n_jobs), n_chains)) as pool:
        sizes = [steps * n_chains for steps, _ in stages]
        for stage, (steps, share) in enumerate(track(stages, sizes, "steps")):
            jobs = [
                pool.submit(proposal.advance, target, p, steps, share, r)
                for p, r in zip(points, rngs)
            ]
            paths, accepted = zip(*(job.result() for job in jobs))
            points = [path[-1] for path in paths]
            if stage >= len(_WARMUP):
                kept.append(np.array(paths)[:, thinning - 1 :: thinning])
                continue
            settled = np.concatenate([path[steps // 4 :] for path in paths])
            # Aim at the quarter of random-walk steps that is best accepted in many dimensions.
            step_size = proposal.step_size * np.exp(np.concatenate(accepted).mean() - 0.25)
            proposal = _Proposal.fit(settled, proposal, min(n_beta + 1, size - 1), step_size)
    draws = target.to_draws(np.concatenate(kept, axis=1).reshape(-1, size))
    return draws.reshape(n_chains, n_draws, -1)
