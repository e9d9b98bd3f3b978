"""Test for a spike, a fading effect or a level shift."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from harlearn._core.arrays import shift
from harlearn._core.progress import track, waiting
from harlearn._core.typing import Data, Seed
from harlearn._core.validation import check_integer, check_number, draw_seed
from harlearn.base import unwrap
from harlearn.base._members import final_model, has_contract
from harlearn.base._one_series import one_series
from harlearn.process import Rows
from harlearn.process._interventions import Intervention

#: Simulation stops once this many paths are as extreme as the data (Besag and Clifford, 1991).
_ENOUGH = 50


class InterventionTest(NamedTuple):
    """A small ``p_value`` says that something happened at ``when``.

    Attributes
    ----------
    statistic : float
        The score statistic; if the date was searched for, the largest of them.
    p_value : float
        Against no intervention. It allows for any search.
    when : object
        The label of the first row that is affected; for an array, its position.
    position : int
        That row, counted from 0 in time order.
    effect : float
        A first-order estimate of the change in that row's mean, in the units that the model sees.
    covariate : array or Series
        The intervention's shape. Add it to ``exog`` for a full estimate and its standard error.
    """

    statistic: float
    p_value: float
    when: Any
    position: int
    effect: float
    covariate: Data


def _position(labels: pd.Index, when: Any) -> int:
    with suppress(KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        if (found := np.ravel(np.arange(len(labels))[labels.get_loc(when)])).size:
            return int(found[0])
    raise ValueError(
        f"when must be the label of a row of X, from {labels[0]} to {labels[-1]}; got {when!r}."
    )


def _sequential_p_value(are_extreme: Iterable[bool]) -> float:
    n_extreme = n_paths = 0
    for n_paths, is_extreme in enumerate(are_extreme, 1):
        n_extreme += is_extreme
        if n_extreme == _ENOUGH:
            return n_extreme / n_paths
    return (n_extreme + 1) / (n_paths + 1)


def intervention_test(
    model: BaseEstimator,
    X: Data,
    when: Any = None,
    decay: float = 1.0,
    *,
    n_paths: int = 999,
    random_state: Seed = 0,
) -> InterventionTest:
    """Test for an effect that starts at a date and is then multiplied by ``decay`` at each step.

    The effect adds to the intercept, so the model's dynamics carry it on. In a pipeline it goes
    through any difference. The p-value comes from series simulated from the fit without it.

    Parameters
    ----------
    model : model or pipeline
        For one series, such as `INGARCH` or `HAR`. A clone is fitted to ``X``.
    X : array, Series or DataFrame
        The series, with its covariates.
    when : row label, optional
        The first row that is affected; for an array, its position. By default every row is tried.
    decay : float, default 1
        0 is a spike, 1 a level shift, and anything between an effect that fades.
    n_paths : int, default 999
        The most series to simulate. The p-value cannot be below ``1 / (n_paths + 1)``.
    random_state : int, generator or None, default 0
        Seeds the simulation.

    Returns
    -------
    InterventionTest
        The ``statistic`` and ``p_value``, and the date and size of the effect.

    References
    ----------
    Fokianos, K. and Fried, R. (2010). Interventions in INGARCH processes. Journal of Time Series
    Analysis, 31, 210-225.

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.diagnostics import intervention_test
    >>> series = AR.from_params([0.1]).simulate(200, n_paths=1, random_state=0)[0]
    >>> series[120:] += 8
    >>> test = intervention_test(AR(1), series, n_paths=99)
    >>> test.when, test.p_value
    (120, 0.01)
    """
    if not has_contract(model):
        raise TypeError(f"model must be a harlearn model or pipeline; got {type(model).__name__}.")
    if not 0 <= check_number("decay", decay) <= 1:
        raise ValueError(f"decay must be from 0 (a spike) to 1 (a level shift); got {decay!r}.")
    check_integer("n_paths", n_paths)
    process, rows, grid, lags, has_free_scale = one_series(clone(unwrap(model)).fit(X))
    given = grid.given_rows
    labels = grid.labels(given)
    places = pd.RangeIndex(len(given)) if labels is None else labels
    tried = given if when is None else given[[_position(places, when)]]
    steps = np.arange(len(rows.y))
    pattern = float(decay) ** steps
    for lag in lags:
        pattern = pattern - np.nan_to_num(shift(pattern, lag))
    intervention = Intervention(process, pattern)
    found = intervention.scores(rows)
    if np.isnan(found.statistics[tried]).all():
        raise ValueError(
            "No effect can be told apart there: the row is missing, is among the first ones that "
            "the lags use up, or a covariate already has this shape. Choose another date."
        )
    row = int(tried[np.nanargmax(found.statistics[tried])])
    statistic = float(found.statistics[row])

    def is_as_extreme(path: Rows) -> bool:
        null = intervention.scores(path)
        # Where the scale is estimated, a refit would have matched it to the path's residuals.
        ratio = null.dispersion / found.dispersion if has_free_scale else 1.0
        return not np.fmax.reduce(null.statistics[tried]) < statistic * ratio

    paths = intervention.null_series(rows, n_paths, np.random.default_rng(draw_seed(random_state)))
    with waiting("Simulating", getattr(final_model(model), "progress", "auto")):
        p_value = _sequential_p_value(map(is_as_extreme, track(paths, [1] * n_paths, "paths")))

    position = int(np.searchsorted(given, row))
    shape = np.where(steps < row, 0.0, float(decay) ** np.maximum(steps - row, 0))[given]
    covariate = shape if labels is None else pd.Series(shape, labels, name="intervention")
    effect = float(found.effects[row])
    return InterventionTest(
        statistic, p_value, places.tolist()[position], position, effect, covariate
    )
