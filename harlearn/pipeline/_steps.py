"""The transformer steps of a pipeline, of whatever library, behind one set of functions."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PowerTransformer

from harlearn._core.input import Grid, Layout, read_panel
from harlearn._core.input.categories import holds_categories
from harlearn._core.typing import Array, Data
from harlearn.base._members import has_contract, is_frozen, unwrap
from harlearn.pipeline._functions import function_stages, is_invertible_function
from harlearn.pipeline._scalers import SCALERS, apply_scaler, fit_scaler, scaler_input
from harlearn.preprocessing import CalendarFeatures, Difference
from harlearn.preprocessing._base import InvertibleTransformer, apply_stages
from harlearn.preprocessing._stages import Stage

_OURS = (InvertibleTransformer, CalendarFeatures)


def flatten(steps: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Drop "passthrough", and open up nested pipelines that cannot answer for themselves."""
    flat = []
    for name, step in steps:
        if isinstance(step, Pipeline) and not is_frozen(step) and not has_contract(step):
            flat += flatten(step.steps)
        elif not (step is None or (isinstance(step, str) and step == "passthrough")):
            flat.append((name, step))
    return flat


def is_invertible(step: BaseEstimator) -> bool:
    return isinstance(step, (*_OURS, *SCALERS)) or is_invertible_function(step)


def is_linear(step: BaseEstimator) -> bool:
    """Whether it takes a mean to a mean."""
    is_listed = isinstance(step, (CalendarFeatures, Difference, *SCALERS))
    return is_listed and not isinstance(step, PowerTransformer)


def check_invertible(name: str, step: BaseEstimator) -> None:
    if not is_invertible(step):
        raise TypeError(
            f"The step {name!r} ({step!r}) cannot be inverted along a series. Use Difference, "
            "LogDifference, VarianceStabilizer, Bounded, CalendarFeatures, "
            f"{', '.join(s.__name__ for s in SCALERS)}, a "
            "FunctionTransformer with an inverse_func, or 'passthrough'; or use "
            "sklearn.pipeline.Pipeline, which works in transformed units."
        )


def refuse_hidden_model(last: BaseEstimator) -> None:
    """A stock pipeline inside a search or a frozen estimator would answer in its own units."""
    core = unwrap(last)
    if core is not last and isinstance(core, Pipeline) and has_contract(core.steps[-1][1]):
        raise TypeError(
            f"The {type(last).__name__} in the last step holds a stock Pipeline, which does not "
            "answer in the original units. Build that one with harlearn.make_pipeline too."
        )


def fit_step(step: BaseEstimator, grid: Grid, weights: Array | None = None) -> tuple[Stage, ...]:
    if isinstance(step, _OURS):
        return step._fit_grid(grid)._stages
    fit: Any = (
        partial(fit_scaler, weights=weights) if isinstance(step, SCALERS) else function_stages
    )
    if not (grid.layout.categories or grid.layout.dated or grid.layout.ignored):
        return fit(step, grid)
    # Some columns must stay as they are, so harmless numbers stand in for them.
    is_fixed = grid.layout.is_fixed()
    stand_in = np.linspace(1, 2, len(grid.values))[:, None]
    stages = fit(step, grid.with_values(np.where(is_fixed, stand_in, grid.values)))
    return tuple(replace(stage, active=stage.active & ~is_fixed) for stage in stages)


def apply_step(step: BaseEstimator, stages: tuple[Stage, ...], grid: Grid) -> Grid:
    if isinstance(step, _OURS):
        return step._apply(stages, grid)
    if isinstance(step, SCALERS):
        return apply_scaler(step, stages, grid)
    cure = "Its func is not finite there: choose another, or set that value to NaN."
    return apply_stages(stages, grid, type(step).__name__, lambda _: cure)


def fit_on_data(step: BaseEstimator, X: Data, y: Data) -> None:
    if isinstance(step, SCALERS):
        panel = read_panel(X, keep=None)
        X = scaler_input(panel.values, panel.layout)
    step.fit(X, y)


def run_on_data(step: BaseEstimator, method: str, X: Data) -> Data:
    """Call `transform` or `inverse_transform`, keeping dates and names."""
    if not isinstance(step, SCALERS):
        return getattr(step, method)(X)
    # Scalers want two dimensions and drop labels; both are put right here.
    has_text = isinstance(X, pd.DataFrame) and any(map(_holds_text, (c for _, c in X.items())))
    panel = read_panel(X, keep=None, text=Layout.variables if has_text else None)
    is_fixed = panel.layout.is_fixed()
    given = np.where(is_fixed, 1.0, panel.values)
    fitted = replace(panel.layout, labels=tuple(getattr(step, "feature_names_in_", ())) or None)
    order = fitted.order_of(panel.layout, type(step).__name__)
    order = np.arange(fitted.width) if order is None else order
    values = np.empty_like(panel.values)
    values[:, order] = getattr(step, method)(scaler_input(given[:, order], fitted))
    return panel.wrap(np.where(is_fixed, panel.values, values))


def _holds_text(column: pd.Series) -> bool:
    return holds_categories(column) and isinstance(column.dropna().iloc[0], str)
