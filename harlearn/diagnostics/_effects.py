"""What each covariate adds to a forecast, by Shapley values."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from harlearn._core.progress import each_of, waiting
from harlearn._core.typing import Array, Data, Groups, Seed
from harlearn._core.validation import check_integer, draw_seed
from harlearn.base._members import has_contract, unwrap
from harlearn.base._plans import Plan
from harlearn.exceptions import collected_warnings
from harlearn.pipeline._regressor import ForecastRegressor, model_and_plan

#: Up to this many covariates, every order is tried, at the cost of 2 ** n forecasts.
_MOST_EXACT = 6
#: With more, this many random orders and their reverses.
_N_ORDERS = 6


def _orders(names: Sequence[Hashable]) -> list[Sequence[Hashable]]:
    if len(names) <= _MOST_EXACT:
        return list(itertools.permutations(names))
    rng = np.random.default_rng(0)
    drawn = [[names[place] for place in rng.permutation(len(names))] for _ in range(_N_ORDERS)]
    return [*drawn, *(order[::-1] for order in drawn)]


def covariate_effects(
    model: BaseEstimator,
    horizon: int,
    exog: Data = None,
    *,
    usual: Mapping[Hashable, Any] | None = None,
    groups: Groups = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Split a forecast into the one with every covariate as usual, and what each one adds.

    Where effects interact, as under a log, each covariate gets its Shapley value: its mean gain
    over the orders in which the covariates could be switched on. With more than six, a sample of
    the orders is used. The parts always sum to the forecast. An effect includes what the earlier
    steps of the plan, and other series' covariates, pass on.

    Parameters
    ----------
    model : fitted model, pipeline, ensemble or ForecastRegressor
        What makes the forecast.
    horizon : int
        The number of steps.
    exog : optional
        The covariates of those steps, as in ``forecast``. For a `~harlearn.ForecastRegressor`, a
        table as in its ``predict``.
    usual : dict, optional
        A usual value for some covariates, by name. By default it is each series' median so far,
        or the most common category.
    groups : str, list or dict, optional
        Adds sums of series, as in ``forecast_table``.
    random_state : int or generator, optional
        Seeds any simulated paths, as in ``forecast``.

    Returns
    -------
    DataFrame
        A row for each ``series`` and ``horizon``, with its ``time`` and ``forecast``. The columns
        that sum to that are ``usual``, and then one named after each covariate. Holidays from the
        calendar are part of ``usual``.

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.diagnostics import covariate_effects
    >>> model = AR.from_params([0.5], exog=1, exog_coef=[10]).update([[0, 0], [8, 0]])
    >>> covariate_effects(model, 2, [1, 0])
       series  time  horizon  forecast  usual     1
    0       0     2        1      14.0    4.0  10.0
    1       0     3        2       7.0    2.0   5.0
    """
    if isinstance(core := unwrap(model), ForecastRegressor):
        core, exog = model_and_plan(core, exog)
    if not has_contract(core):
        raise TypeError(f"model must be a fitted harlearn model; got {type(model).__name__}.")
    plan = Plan.of(core, check_integer("horizon", horizon), exog, usual or {})
    names = plan.unusual()
    seed = None if random_state is None else draw_seed(random_state)

    def table_with(planned: Sequence[Hashable] | frozenset[Hashable]) -> pd.DataFrame:
        own = plan.with_only(planned)
        return core.forecast_table(horizon, (), exog=own, groups=groups, random_state=seed)

    @cache
    def forecast(planned: frozenset[Hashable]) -> Array:
        if len(planned) == len(names):
            return table["forecast"].to_numpy()
        with collected_warnings():  # the forecast of the whole plan has given them
            return table_with(planned)["forecast"].to_numpy()

    with waiting("Explaining", getattr(core, "progress", "auto")):
        table = table_with(names)
        effects = {name: 0.0 * forecast(frozenset()) for name in plan.names}
        orders = _orders(names)
        for order in each_of(orders, "orders"):
            for count, name in enumerate(order):
                gain = forecast(frozenset(order[: count + 1])) - forecast(frozenset(order[:count]))
                effects[name] += gain / len(orders)
    parts = {"usual": forecast(frozenset())}
    for name, effect in zip(map(str, effects), effects.values()):
        parts[f"{name}_effect" if name in table or name in parts else name] = effect
    # The keys go first, so that the parts are all the columns after the forecast.
    labels = table.drop(columns="forecast")
    return pd.concat([labels, table["forecast"], pd.DataFrame(parts)], axis=1)
