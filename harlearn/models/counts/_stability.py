"""Keep a count model under the log link from growing exponentially."""

from dataclasses import replace

import numpy as np

from harlearn._core.arrays import carry_forward
from harlearn._core.optimize import Optimum, maximize
from harlearn._core.typing import Array
from harlearn.models.counts._inputs import CountInputs
from harlearn.models.counts._likelihood import CountLikelihood
from harlearn.models.counts._process import CountProcess
from harlearn.models.counts._spec import CountSpec
from harlearn.process import Rows

#: The factors on the coefficients of the past that are tried, in turn.
_SHARES = (0.99, 0.97, 0.94, 0.9, 0.8, 0.7, 0.5, 0.25, 0.0)


def excess(spec: CountSpec, theta: Array, inputs: CountInputs) -> Array:
    """For each site under the log link, how far the state would rise from e times its largest
    count. A recursion that is only just stationary can settle astronomically high."""
    own, near, feedback = spec.lag_weights(theta).sum(axis=1)
    highest = np.fmax.reduce(inputs.x, axis=0) + 1
    effects = np.nanmean(inputs.exog @ theta[spec.at["exog"]], axis=0)
    spread = near * (spec.weights.matrix @ highest) if spec.weights and near else 0.0
    return theta[spec.at["intercept"]] + effects + spread + (own + feedback - 1) * highest


def _rebounds(process: CountProcess, rows: Rows) -> Array:
    """For each site that is not near its record, whether its forecast soars past that."""
    n_steps = 12 + 2 * process.memory
    y = np.pad(rows.y, ((0, n_steps), (0, 0)), constant_values=np.nan)
    later = replace(rows, y=y, exog=np.pad(rows.exog, ((0, n_steps), (0, 0)), "edge"))
    record = np.fmax.reduce(rows.y, axis=0) + 1
    soars = process.one_step(later).mean()[-n_steps:].max(axis=0) > np.e * record
    return soars & (carry_forward(rows.y)[-1] < record / 2)


def _is_tame(process: CountProcess, inputs: CountInputs, rows: Rows) -> bool:
    if not process.is_stationary():
        return False
    is_wild = (excess(process.spec, process.theta, inputs) > 0) | _rebounds(process, rows)
    return not (is_wild if inputs.is_left_out is None else is_wild & ~inputs.is_left_out).any()


def tamed(likelihood: CountLikelihood, best: Optimum, rows: Rows) -> Optimum:
    """Hold the coefficients of the past ever lower, and fit the rest again, until it is tame."""
    spec = likelihood.spec
    dynamic = spec.at["dynamic"]
    coef = best.theta[dynamic]
    for share in _SHARES:
        if _is_tame(CountProcess(spec, likelihood.to_process(best.theta)), likelihood.inputs, rows):
            break
        theta = np.array(best.theta)
        theta[dynamic] = share * coef
        if not spec.is_marginal:  # the intercept takes up what is lost
            lost = (best.theta - theta)[dynamic].sum()
            level = np.nanmean(likelihood.inputs.x, axis=0)
            theta[spec.at["intercept"]] += lost * (
                level if len(spec.intercept_names) > 1 else level.mean()
            )
        likelihood.hold(theta, dynamic)
        best = maximize(likelihood, theta)
    return best
