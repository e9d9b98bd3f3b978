"""A pipeline that keeps the whole estimator contract in the original units."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
import sklearn.pipeline
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if

from harlearn._arrays import carry_forward
from harlearn._input import Grid, read_panel
from harlearn._input.columns import Roles
from harlearn._input.history import History
from harlearn._typing import Data
from harlearn.base import SeriesContract, SeriesModel, Summary
from harlearn.base.fit import DataError
from harlearn.base.stack import Stack
from harlearn.base.state import State, warn_unless_modelled
from harlearn.pipeline.processes import through
from harlearn.pipeline.scalers import SCALERS, apply_scaler, fit_scaler, scaler_input
from harlearn.preprocessing.base import InvertibleTransformer
from harlearn.preprocessing.stages import Stage


def _is_passthrough(step: Any) -> bool:
    return step is None or (isinstance(step, str) and step == "passthrough")


@contextmanager
def _restored_on_error(estimators: list[Any]) -> Iterator[None]:
    """Steps are fitted in place, as in scikit-learn, so a failure must undo the earlier ones."""
    saved = [dict(vars(estimator)) for estimator in estimators]
    try:
        yield
    except BaseException:
        for estimator, attributes in zip(estimators, saved):
            estimator.__dict__ = attributes
        raise


def _from_model(name: str) -> Any:
    def read(self: "SeriesPipeline") -> Any:
        self._fitted()
        return getattr(self._model, name)

    return property(read, doc=f"The model's ``{name}``.")


def _every_step_has(method: str) -> Callable[["SeriesPipeline"], bool]:
    return lambda self: all(hasattr(step, method) for step in self._real_steps())


class SeriesPipeline(SeriesContract, Pipeline):
    """Transformers and a model, predicting and scoring in the original units.

    One-step results are inverted given the observed past, and many-step intervals by inverting
    whole paths. Scores include the log Jacobian, so transforms can be searched. A point forecast
    is the back-transformed point forecast, since ``exp`` of a t variable has no mean.

    If the last step is not a harlearn model, this is a stock `~sklearn.pipeline.Pipeline`.

    Parameters
    ----------
    steps : list of (str, estimator)
        Any of `Difference`, `LogDifference`, `VarianceStabilizer`, scikit-learn's
        ``StandardScaler``, ``PowerTransformer``, ``RobustScaler``, ``MinMaxScaler`` and
        ``MaxAbsScaler``, and ``"passthrough"``; then a harlearn model.
    transform_input, memory, verbose : optional
        As in scikit-learn. They have no effect before a harlearn model.

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn import AR, Difference, make_pipeline
    >>> walk = np.random.default_rng(0).normal(size=20_000).cumsum()
    >>> lower, upper = make_pipeline(Difference(), AR(1)).fit(walk).forecast_interval(16)
    >>> (upper - lower)[[0, 3, 15]].round()
    array([ 4.,  8., 16.])
    """

    #: The stages of each transformer, as fitted.
    _stages: tuple[tuple[Stage, ...], ...]

    @property
    def _model(self) -> Any:
        return self.steps[-1][1]

    def _ends_in_model(self) -> bool:
        try:
            return isinstance(self._model, SeriesModel)
        except (IndexError, KeyError, TypeError):
            return False

    def _real_steps(self) -> list[Any]:
        return [step for _, step in self.steps if not _is_passthrough(step)]

    def _setting(self, name: str) -> Any:
        return getattr(self._model, name, None)

    def _calendar(self) -> Any:
        """A calendar set on any one step serves them all."""
        asked = [getattr(step, "calendar", "infer") for step in self._real_steps()]
        asked = [calendar for calendar in asked if calendar != "infer"]
        if any(calendar != asked[0] for calendar in asked):
            raise ValueError(f"The steps ask for different calendars: {asked}. Set it on one step.")
        return asked[0] if asked else "infer"

    def _check_steps(self) -> None:
        names = [name for name, _ in self.steps]
        if len(set(names)) < len(names):
            raise ValueError(f"Names provided are not unique: {names}.")
        for name, step in self.steps[:-1]:
            if not (_is_passthrough(step) or isinstance(step, (InvertibleTransformer, *SCALERS))):
                raise TypeError(
                    f"The step {name!r} ({step!r}) cannot be inverted along a series. Use "
                    "Difference, LogDifference, VarianceStabilizer, "
                    f"{', '.join(scaler.__name__ for scaler in SCALERS)} or 'passthrough'; or use "
                    "sklearn.pipeline.Pipeline, which works in transformed units."
                )

    def __sklearn_is_fitted__(self) -> bool:
        owner = SeriesContract if self._ends_in_model() else Pipeline
        return owner.__sklearn_is_fitted__(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._ends_in_model()
        return tags

    def fit(self, X: Data, y: Data = None, **params: Any) -> Self:
        """Fit each step in turn. ``X`` and ``y`` are as in any harlearn model."""
        if not self._ends_in_model():
            return Pipeline.fit(self, X, y, **params)
        if params:
            raise TypeError(f"harlearn models take no fit parameters; got {list(params)}.")
        self._check_steps()
        panel = read_panel(X)
        grid = Grid.lay_out(panel, self._calendar())
        roles = self._model._roles(grid)
        warn_unless_modelled(y, panel, roles.modelled(panel.values))
        with _restored_on_error(self._real_steps()):
            stages, transformed = self._fit_transformers(grid, roles)
            self._fit_model(transformed, roles, stages)
        self._adopt(grid, roles, stages)
        return self

    def _fit_model(self, grid: Grid, roles: Roles, stages: tuple[tuple[Stage, ...], ...]) -> None:
        used_up = sum(getattr(stage, "lag", 0) for group in stages for stage in group)
        if len(grid.values) <= used_up:
            raise ValueError(
                f"X is too short: it has {len(grid.values)} rows (n_samples={len(grid.values)}), "
                f"and the differences alone need at least {used_up + 1} rows."
            )
        try:
            self._model._fit_grid(grid, roles)
        except DataError as error:
            lost = f", which use up {used_up} more row(s)" if used_up else ""
            raise DataError(f"{error} (This is after the pipeline's transforms{lost}.)") from None

    def _fit_transformers(self, grid: Grid, roles: Roles) -> tuple[Any, Grid]:
        stages, grid = [], _with_covariates_carried(grid, roles)
        for step in self._real_steps()[:-1]:
            is_ours = isinstance(step, InvertibleTransformer)
            stages.append(step._fit_grid(grid)._stages if is_ours else fit_scaler(step, grid))
            grid = _apply(step, stages[-1], grid)
        return tuple(stages), grid

    def _adopt(self, grid: Grid, roles: Roles, stages: tuple[tuple[Stage, ...], ...]) -> None:
        inner: Stack = self._model._state.stack
        parts = []
        for columns, process in inner.parts:
            for stage in reversed([stage for group in stages for stage in group]):
                process = through(process, stage, roles.targets[columns], roles.covariates)
            parts.append((columns, process))
        history = History.start(grid, self._calendar())
        self._state, self._stages = State(history, roles, Stack(tuple(parts), inner.width)), stages

    @classmethod
    def from_params(cls, *steps: Any, history: Data) -> Self:
        """Return a usable pipeline around a model with known parameters.

        Parameters
        ----------
        *steps : estimators
            Transformers, then a model made by its own ``from_params``.
        history : array, Series or DataFrame
            Data in the original units, on which the transformers are fitted and paths continue.
        """
        pipeline = cls(sklearn.pipeline.make_pipeline(*steps).steps)
        if not pipeline._ends_in_model():
            raise TypeError("The last step must be a harlearn model made by its from_params.")
        pipeline._check_steps()
        state = pipeline._model._fitted()
        grid = (
            replace(state.history, calendar=pipeline._calendar()).place(history, cls.__name__).grid
        )
        stages, transformed = pipeline._fit_transformers(grid, state.roles)
        pipeline._model._take_in(transformed)
        pipeline._adopt(grid, state.roles, stages)
        return pipeline

    def _inputs(self, grid: Grid) -> list[Grid]:
        """What each step receives."""
        grids = [_with_covariates_carried(grid, self._state.roles)]
        for step, stages in zip(self._real_steps(), self._stages):
            grids.append(_apply(step, stages, grids[-1]))
        return grids

    def _check_values(self, grid: Grid) -> None:
        self._model._check_values(self._inputs(grid)[-1])

    def _take_in(self, grid: Grid) -> None:
        for step, given in zip(self._real_steps(), self._inputs(grid)):
            if not isinstance(step, SCALERS):
                step._take_in(given)
        super()._take_in(grid)

    def predict(self, X: Data, **params: Any) -> Data:
        """Return each row's one-step point forecast, in the original units."""
        owner = SeriesContract if self._ends_in_model() else Pipeline
        return owner.predict(self, X, **params)

    def score_samples(self, X: Data, **params: Any) -> Data:
        """Return each row's one-step log density, in the original units."""
        owner = SeriesContract if self._ends_in_model() else Pipeline
        return owner.score_samples(self, X, **params)

    def score(self, X: Data, y: Data = None, **params: Any) -> float:
        """Return the mean of `score_samples` over scorable rows. Higher is better."""
        owner = SeriesContract if self._ends_in_model() else Pipeline
        return owner.score(self, X, y, **params)

    def _run(self, method: str, X: Data, steps: list[Any]) -> Data:
        for step in steps:
            if not isinstance(step, SCALERS):
                X = getattr(step, method)(X)
                continue
            # Scalers want two dimensions and drop labels; both are put right here.
            panel = read_panel(X)
            names = tuple(getattr(step, "feature_names_in_", ())) or None
            fitted = replace(panel.layout, labels=names)
            order = fitted.order_of(panel.layout, type(step).__name__)
            order = np.arange(fitted.width) if order is None else order
            values = np.empty_like(panel.values)
            values[:, order] = getattr(step, method)(scaler_input(panel.values[:, order], fitted))
            X = panel.wrap(values)
        return X

    @available_if(_every_step_has("transform"))
    def transform(self, X: Data) -> Data:
        """Run the transformers, keeping dates and names. Use it on ``pipeline[:-1]``."""
        return self._run("transform", X, self._real_steps())

    @available_if(_every_step_has("inverse_transform"))
    def inverse_transform(self, X: Data) -> Data:
        """Undo `transform`."""
        return self._run("inverse_transform", X, self._real_steps()[::-1])

    @property
    def n_features_in_(self) -> int:
        """The number of columns at fit."""
        return self._input_step().n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        """The column names at fit, if all were strings."""
        return self._input_step().feature_names_in_

    def _input_step(self) -> Any:
        return next(iter(self._real_steps()), None)

    params_ = _from_model("params_")
    bse_ = _from_model("bse_")
    nobs_ = _from_model("nobs_")
    converged_ = _from_model("converged_")
    is_stationary_ = _from_model("is_stationary_")

    def _log_jacobian(self) -> Any:
        """What the transforms add to the model's log-likelihood; a value per series in a batch."""
        self._training_rows()
        roles, model = self._state.roles, self._model
        total = np.zeros(len(roles.targets))
        if not model._state.stack.parts[0][1].is_discrete:
            scored = ~np.isnan(model._residuals())
            values = self._state.history.training.values
            for stage in (stage for group in self._stages for stage in group):
                if hasattr(stage, "log_slope"):
                    total += np.where(scored, roles.modelled(stage.log_slope(values)), 0).sum(
                        axis=0
                    )
                values = stage.forward(values)
        return total if model._estimates.per_series else float(total.sum())

    @property
    def loglik_(self) -> Any:
        """The log-likelihood in the original units."""
        return self._log_jacobian() + self._model.loglik_

    @property
    def aic_(self) -> Any:
        """Akaike's criterion in the original units. It counts the model's parameters."""
        return -2 * self._log_jacobian() + self._model.aic_

    @property
    def bic_(self) -> Any:
        """The Bayesian criterion in the original units. It counts the model's parameters."""
        return -2 * self._log_jacobian() + self._model.bic_

    def summary(self, *args: Any, **kwargs: Any) -> Summary:
        """Return the model's summary, with the fit criteria in the original units."""
        self._fitted()
        summary = self._model.summary(*args, **kwargs)
        facts = dict(summary.facts)
        if "AIC" in facts:
            criteria = {"Log-likelihood": self.loglik_, "AIC": self.aic_, "BIC": self.bic_}
            facts |= {name: float(np.nansum(value)) for name, value in criteria.items()}
        title = " > ".join([*map(repr, self._real_steps()[:-1]), summary.title])
        note = "Estimates are in transformed units, and fit criteria in the original units."
        return replace(summary, title=title, facts=facts, notes=(*summary.notes, note))


def _with_covariates_carried(grid: Grid, roles: Roles) -> Grid:
    """Blank rows have no covariates, and a difference must not spread that to the next row."""
    if not len(roles.covariates):
        return grid
    values = np.array(grid.values)
    values[:, roles.covariates] = carry_forward(values[:, roles.covariates])
    return grid.with_values(values)


def _apply(step: Any, stages: tuple[Stage, ...], grid: Grid) -> Grid:
    is_ours = isinstance(step, InvertibleTransformer)
    return step._apply(stages, grid) if is_ours else apply_scaler(step, stages, grid)


def make_pipeline(*steps: Any, memory: Any = None, verbose: bool = False) -> SeriesPipeline:
    """Build a `SeriesPipeline`, naming the steps as scikit-learn's ``make_pipeline`` does.

    Examples
    --------
    >>> from harlearn import HAR, LogDifference, make_pipeline
    >>> list(make_pipeline(LogDifference(), LogDifference(), HAR()).named_steps)
    ['logdifference-1', 'logdifference-2', 'har']
    """
    named = sklearn.pipeline.make_pipeline(*steps).steps
    return SeriesPipeline(named, memory=memory, verbose=verbose)
