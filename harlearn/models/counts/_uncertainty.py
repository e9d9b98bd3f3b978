"""Plausible parameters of a fitted count model."""

from dataclasses import replace

import numpy as np

from harlearn._core.typing import Array
from harlearn.models.counts._likelihood import MOST_PERSISTENCE, CountLikelihood
from harlearn.models.counts._process import CountProcess
from harlearn.process._uncertainty import N_DRAWS, Uncertain, parameter_shifts, spread_evenly


def with_uncertainty(process: CountProcess, likelihood: CountLikelihood, theta: Array) -> Uncertain:
    """Draw from the estimates' normal approximation, and bring the draws within their limits."""
    spec = process.spec
    curvature = replace(likelihood.curvature(process.theta), to_parameters=None)
    dynamic = spec.at["dynamic"]
    wanted = np.tile(theta, (N_DRAWS, 1))
    wanted[:, spec.estimated] += parameter_shifts(curvature, spread_evenly(len(curvature.held)))
    draws = np.clip(wanted, likelihood.lower, likelihood.upper)
    if likelihood.is_constrained:
        excess = np.maximum(np.abs(spec.persistence(draws)) / MOST_PERSISTENCE, 1)
        draws[:, dynamic] /= excess[:, None]
    if not spec.is_marginal:
        # The intercept trades off against the other coefficients, so it takes up what they lost.
        typical = np.nanmean(likelihood.inputs.x)
        level = wanted[:, 0] + typical * wanted[:, dynamic].sum(axis=1)
        if not spec.is_log:
            level = np.maximum(level, 0.1 * theta[0])
            carried = typical * draws[:, dynamic].sum(axis=1) + 1e-300
            draws[:, dynamic] *= np.minimum((level - 0.05 * theta[0]) / carried, 1)[:, None]
        draws[:, 0] = level - typical * draws[:, dynamic].sum(axis=1)
    return Uncertain(process, CountProcess(spec, np.array(list(map(likelihood.to_process, draws)))))
