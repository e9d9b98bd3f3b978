"""A pipeline that keeps the whole estimator contract in the original units."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, Self

import numpy as np
import sklearn.pipeline
from joblib import Memory
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PowerTransformer
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import has_fit_parameter

from harlearn._core.arrays import carry_forward
from harlearn._core.input import Grid, Layout, Named, Roles
from harlearn._core.progress import shows_progress
from harlearn._core.typing import Array, Data, Seed
from harlearn._core.validation import check_option
from harlearn.base import Composite, SeriesContract, Summary
from harlearn.base._composite import restored_on_error, update_member
from harlearn.base._fit import DataError
from harlearn.base._members import (
    copy_member,
    final_model,
    fit_member,
    has_contract,
    is_frozen,
    member_covariates,
    series_tags,
    unwrap,
)
from harlearn.base._responses import VarianceDecomposition
from harlearn.base._tags import HarlearnTags
from harlearn.exceptions import DataWarning, warn
from harlearn.pipeline._new_series import widened_stages
from harlearn.pipeline._processes import in_original_units
from harlearn.pipeline._scalers import SCALERS
from harlearn.pipeline._steps import (
    apply_step,
    check_invertible,
    fit_on_data,
    fit_step,
    flatten,
    is_invertible,
    is_linear,
    refuse_hidden_model,
    run_on_data,
)
from harlearn.preprocessing._base import SeriesTransformer
from harlearn.preprocessing._stages import Affine, Differencing, Pointwise, Stage
from harlearn.process._stack import Stack

#: The stages of each transformer.
Stages = tuple[tuple[Stage, ...], ...]
#: For some transformers, by name, how much each row counts.
StepWeights = dict[str, Array | None] | None


def _from_model(name: str) -> Any:
    def read(self: "SeriesPipeline") -> Any:
        self._fitted()
        return getattr(self._model, name)

    return property(read, doc=f"The model's ``{name}``.")


def _method_of_model(name: str) -> Any:
    @wraps(getattr(VarianceDecomposition, name))
    def call(self: "SeriesPipeline", *args: Any, **kwargs: Any) -> Any:
        self._fitted()
        return getattr(self._model, name)(*args, **kwargs)

    return available_if(lambda self: self._keeps_contract() and hasattr(self._model, name))(call)


def _every_step_has(method: str) -> Callable[["SeriesPipeline"], bool]:
    return lambda self: all(hasattr(step, method) for step in self._parts())


class SeriesPipeline(Composite, Pipeline):
    """Transformers and a model, predicting and scoring in the original units.

    One-step results are inverted given the observed past, and many-step intervals by inverting
    whole paths. Scores allow for each transform's stretch, so transforms can be searched.

    If the last step is an ordinary regressor, this is a stock `~sklearn.pipeline.Pipeline`.

    Parameters
    ----------
    steps : list of (str, estimator)
        Any of `Difference`, `LogDifference`, `VarianceStabilizer`, `Bounded`, `CalendarFeatures`,
        scikit-learn's ``StandardScaler``, ``PowerTransformer``, ``RobustScaler``, ``MinMaxScaler``
        and ``MaxAbsScaler``, a ``FunctionTransformer`` with a monotone function and its inverse,
        and ``"passthrough"``. Last comes a harlearn model or pipeline, or a search or
        ``FrozenEstimator`` around one.
    transform_input, memory, verbose : optional
        As in scikit-learn. They have no effect before a harlearn model.
    point : {"back-transformed", "mean"}, default "back-transformed"
        What ``predict`` and ``forecast`` give. After a log, the model's forecast transformed back
        is near the median. ``"mean"`` is the mean in the original units. Where the tails make
        that infinite, values beyond the 0.5% and 99.5% quantiles count as those quantiles.

    Attributes
    ----------
    params_, bse_, at_boundary_
        The estimates by name, with their standard errors. See `SeriesModel`.
    loglik_, aic_, bic_, nobs_, resid_
        How well it fits the training series. See `SeriesModel`.
    converged_, is_stationary_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    make_pipeline : Builds one, and names the steps.
    Ensemble : Combine models of your choice.

    Notes
    -----
    The true mean can be infinite, as with Student t errors after a log. So with heavy tails,
    parameter uncertainty, two logs or roots, or a bounded ``PowerTransformer``, values beyond the
    0.5% and 99.5% quantiles count as those quantiles.

    After a root, an exact zero is scored as any value from 0 to 1/2. If the training series has no
    negative value, no result through a log, a root or an offset is negative. scikit-learn's steps
    act on covariates too.

    References
    ----------
    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd edition.

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn import AR, Difference, make_pipeline
    >>> walk = np.random.default_rng(0).normal(size=20_000).cumsum()
    >>> lower, upper = make_pipeline(Difference(), AR(1)).fit(walk).forecast_interval(16)
    >>> (upper - lower)[[0, 3, 15]].round()
    array([ 4.,  8., 16.])
    """

    _stages: Stages

    def __init__(
        self,
        steps: list[tuple[str, Any]],
        *,
        transform_input: list[str] | None = None,
        memory: str | Memory | None = None,
        verbose: bool = False,
        point: str = "back-transformed",
    ) -> None:
        Pipeline.__init__(
            self, steps, transform_input=transform_input, memory=memory, verbose=verbose
        )
        self.point = point

    def _parts(self) -> list[Any]:
        return [step for _, step in flatten(self.steps)]

    @property
    def _model(self) -> Any:
        return unwrap(self._parts()[-1])

    def _keeps_contract(self) -> bool:
        try:
            last = flatten(self.steps[-1:])
        except (KeyError, TypeError, ValueError):  # scikit-learn says what is wrong with them
            return False
        return bool(last) and has_contract(last[-1][1])

    def _check_steps(self) -> None:
        check_option("point", self.point, ("back-transformed", "mean"))
        names = [name for name, _ in self.steps]
        if len(set(names)) < len(names):
            raise ValueError(f"Names provided are not unique: {names}.")
        for name, step in flatten(self.steps)[:-1]:
            check_invertible(name, step)
            is_scaler = is_linear(step) and not isinstance(step, SeriesTransformer)
            if not is_scaler and series_tags(self._parts()[-1]).aggregate != 1:
                raise ValueError(
                    f"A mean over several rows cannot be taken back through the step {name!r}. "
                    "Drop it, or set aggregate=1. For logs, RealizedHAR has log=True."
                )

    def _only_transforms(self) -> bool:
        parts = self._parts()
        return all(is_invertible(p) or isinstance(p, SeriesTransformer) for p in parts)

    def __sklearn_is_fitted__(self) -> bool:
        owner = SeriesContract if self._keeps_contract() else Pipeline
        return owner.__sklearn_is_fitted__(self)

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._keeps_contract()
        if tags.input_tags.allow_nan:
            *steps, model = self._parts()
            tags.series_tags = own = series_tags(model)
            own.point_is_mean = self.point == "mean" or (
                own.point_is_mean and all(map(is_linear, steps))
            )
        return tags

    def __copy__(self) -> Self:
        """The steps are fitted and updated in place, so a copy needs its own."""
        twin = super().__copy__()
        twin.steps = [(name, copy_member(step)) for name, step in self.steps]
        return twin

    @shows_progress("Fitting")
    def fit(self, X: Data, y: Data = None, **params: Any) -> Self:
        """Fit each step in turn.

        Parameters
        ----------
        X : array, Series or DataFrame
            Rows are time. Columns are series, or covariates.
        y : array, Series or DataFrame, optional
            The modelled series again, for scorers that need one. Anything else gets a warning.
        **params
            As in scikit-learn: ``har__sample_weight`` for a model named ``har``, or
            ``sample_weight`` with metadata routing.

        Returns
        -------
        self
            Fitted.
        """
        if self._keeps_contract():
            of_model, of_steps = self._sample_weights(params)
            by_step = {name: self._read(X, None, own)[2] for name, own in of_steps.items()}
            return self._fit_grid(*self._read(X, y, of_model), by_step)
        if params or not self._only_transforms():
            refuse_hidden_model(self.steps[-1][1])
            return Pipeline.fit(self, X, y, **params)
        self.fit_transform(X, y)
        return self

    @available_if(lambda self: hasattr(Pipeline(self.steps), "fit_transform"))
    def fit_transform(self, X: Data, y: Data = None, **params: Any) -> Data:
        """Fit a pipeline of transformers and run it, keeping dates and names.

        Parameters
        ----------
        X : array, Series or DataFrame
            Rows are time.
        y : array, Series or DataFrame, optional
            The modelled series again, for scorers that need one. Anything else gets a warning.
        **params
            ``horizon``, as in any model; or whatever an ordinary last step takes.

        Returns
        -------
        array, Series or DataFrame
            With as many rows as ``X``.
        """
        if params or not self._only_transforms():
            return Pipeline.fit_transform(self, X, y, **params)
        with restored_on_error(self._parts()):
            for step in self._parts():
                fit_on_data(step, X, y)
                X = run_on_data(step, "transform", X)
        return X

    def _covariates(self, layout: Layout) -> list[Named]:
        self._check_steps()
        return member_covariates(self._parts()[-1], layout)

    def _weighted_steps(self) -> dict[str, Any]:
        """The transformers that have requested weights under metadata routing."""
        return {
            name: step
            for name, step in flatten(self.steps)[:-1]
            if isinstance(step, SCALERS)
            and step.get_metadata_routing().fit.requests.get("sample_weight") not in (None, False)
        }

    def _sample_weights(self, params: dict[str, Any]) -> tuple[Data, dict[str, Data]]:
        """The one fit parameter that a harlearn model may take, and that of each transformer."""
        if not params:
            return None, {}
        name = self.steps[-1][0]
        of_steps = {}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            of_steps = {
                step: routed[step].fit.get("sample_weight") for step in self._weighted_steps()
            }
            params = routed[name].fit
        keys = [key for key in params if key != "sample_weight" and not key.startswith(f"{name}__")]
        keys += [key for key in params if key.rpartition("__")[2] != "sample_weight"]
        if keys or (params and not has_fit_parameter(final_model(self), "sample_weight")):
            raise TypeError(
                f"This pipeline takes no fit parameters {keys or list(params)}. Only the linear "
                f"models, such as HAR, take one: {name}__sample_weight."
            )
        return next(iter(params.values()), None), of_steps

    def _fit_grid(
        self, grid: Grid, roles: Roles, weights: Array | None = None, by_step: StepWeights = None
    ) -> Self:
        self._check_steps()
        with restored_on_error(self._parts()):
            stages, transformed = self._fit_transformers(grid, roles, by_step)
            used_up = sum(stage.memory for group in stages for stage in group)
            if len(grid.values) <= used_up:
                raise ValueError(
                    f"X is too short: it has {len(grid.values)} rows (n_samples="
                    f"{len(grid.values)}), and the differences alone need at least "
                    f"{used_up + 1} rows."
                )
            if transformed.layout.width > grid.layout.width:
                roles = self._roles_with_marks(transformed.layout, roles)
            try:
                origin = fit_member(self._parts()[-1], transformed, roles, weights)
            except DataError as error:
                also = f", which use up {used_up} more row(s)" if used_up else ""
                raise DataError(
                    f"{error} (This is after the pipeline's transforms{also}.)"
                ) from None
            self._warn_of_changed_covariates(transformed, stages)
        return self._join(replace(grid, origin=origin), stages)

    def _roles_with_marks(self, layout: Layout, roles: Roles) -> Roles:
        widened = Roles.assign(layout, self._covariates(layout), roles.targets)
        if not layout.is_dated()[widened.known].any():
            raise ValueError(
                f"CalendarFeatures adds covariates, but {type(self._model).__name__} takes none. "
                "Use a model with an exog parameter, such as HAR, or drop the step."
            )
        return widened

    def _warn_of_changed_covariates(self, grid: Grid, stages: Stages) -> None:
        """A scaler only changes a coefficient's units, but other steps change what it means."""
        covariates = self._model._state.roles.covariates
        if len(covariates):
            covariates = covariates[~grid.layout.is_fixed()[covariates]]
        for step, own in zip(self._parts(), stages) if len(covariates) else ():
            is_affine = all(isinstance(stage, Affine) for stage in own)
            if getattr(step, "columns", None) is None and not is_affine:
                cure = "Give it columns=, with the series alone, or with any covariates to change."
                if not isinstance(step, SeriesTransformer):
                    cure = "To leave them alone, use VarianceStabilizer with columns= in its place."
                warn(
                    f"{type(step).__name__} also transforms the covariates, such as "
                    f"{grid.layout.describe(covariates[0])}. {cure}",
                    DataWarning,
                )

    def _fit_transformers(
        self, grid: Grid, roles: Roles, weights: StepWeights = None
    ) -> tuple[Stages, Grid]:
        stages = []
        grid = _with_covariates_carried(grid, roles)
        for name, step in flatten(self.steps)[:-1]:
            stages.append(fit_step(step, grid, (weights or {}).get(name)))
            grid = apply_step(step, stages[-1], grid)
        return tuple(stages), grid

    def _join(self, grid: Grid, stages: Stages) -> Self:
        """Become fitted, by wrapping the fitted model's processes in the stages."""
        inner = self._model._state
        roles = inner.roles
        if inner.history.training.layout.width > grid.layout.width:
            roles = Roles.assign(grid.layout, self._model._covariates(grid.layout), roles.targets)
        is_signed = np.fmin.reduce(grid.values) < 0
        stack = in_original_units(inner.stack, inner.roles, stages, is_signed, self.point)
        self._stages = stages
        return self._adopt(grid, roles, stack)

    def _widen(self, grid: Grid, targets: Array) -> tuple[Roles, Stack]:
        roles = self._model._roles_in(grid.layout, targets)
        training = self._state.history.training
        stages = []
        given = _with_covariates_carried(grid, roles)
        for step, own, old in zip(self._parts(), self._stages, self._inputs(training)):
            stages.append(widened_stages(step, own, old, given, targets))
            given = apply_step(step, stages[-1], given)
        inner_roles, inner = self._model._widen(given, targets)
        is_signed = np.fmin.reduce(grid.values) < 0
        is_signed[training.layout.places_in(grid.layout)] = (training.values < 0).any(axis=0)
        return roles, in_original_units(inner, inner_roles, stages, is_signed, self.point)

    def __getitem__(self, ind: int | str | slice) -> Any:
        """Return a step, or a slice of steps. A slice of a fitted pipeline is fitted."""
        part = Pipeline.__getitem__(self, ind)
        if isinstance(ind, slice):
            part.point = self.point
        if isinstance(ind, slice) and "_state" in vars(self) and part._keeps_contract():
            skipped = len(self._parts()) - len(part._parts())
            history = self._state.history
            part._join(self._inputs(history.training)[skipped], self._stages[skipped:])
            SeriesContract._take_in(part, self._inputs(history.current)[skipped])
        return part

    @classmethod
    def from_params(
        cls, *steps: BaseEstimator | str, history: Data, point: str = "back-transformed"
    ) -> Self:
        """Return a usable pipeline around a model with known parameters.

        Parameters
        ----------
        *steps : estimators
            Transformers, then a model made by its own ``from_params``.
        history : array, Series or DataFrame
            Data in the original units, on which the transformers are fitted and paths continue.
        point : str, optional
            As in the constructor.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        pipeline = cls(sklearn.pipeline.make_pipeline(*steps).steps, point=point)
        if not pipeline._keeps_contract():
            raise TypeError("The last step must be a harlearn model made by its from_params.")
        pipeline._check_steps()
        state = pipeline._model._fitted()
        grid = (
            replace(state.history, calendar=pipeline._setting("calendar"))
            .place(history, cls.__name__)
            .grid
        )
        stages, transformed = pipeline._fit_transformers(grid, state.roles)
        update_member(pipeline._parts()[-1], transformed)
        return pipeline._join(grid, stages)

    def _inputs(self, grid: Grid) -> list[Grid]:
        """What each step receives."""
        grids = [_with_covariates_carried(grid, self._state.roles)]
        for step, stages in zip(self._parts(), self._stages):
            grids.append(apply_step(step, stages, grids[-1]))
        return grids

    def _check_values(self, grid: Grid) -> None:
        self._model._check_values(self._inputs(grid)[-1])

    def _take_in(self, grid: Grid) -> None:
        *inputs, last = self._inputs(grid)
        for step, given in zip(self._parts(), inputs):
            if isinstance(step, SeriesTransformer):
                step._take_in(given)
        update_member(self._parts()[-1], last)
        super()._take_in(grid)

    def predict(self, X: Data, **params: Any) -> Data:
        """Return each row's one-step point forecast, in the original units.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
        **params
            ``horizon``, as in any model; or whatever an ordinary last step takes.

        Returns
        -------
        array, Series or DataFrame
            The modelled columns of ``X``; NaN where there is too little history.
        """
        owner = SeriesContract if self._keeps_contract() else Pipeline
        return owner.predict(self, X, **params)

    def score_samples(self, X: Data, **params: Any) -> Data:
        """Return each row's one-step log density, in the original units.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
        **params
            ``horizon``, as in any model; or whatever an ordinary last step takes.

        Returns
        -------
        array or Series
            A value for each row.
        """
        owner = SeriesContract if self._keeps_contract() else Pipeline
        return owner.score_samples(self, X, **params)

    def get_metadata_routing(self) -> Any:
        """Return the routing. Before a harlearn model, a scaler gets weights only if it asks.

        Returns
        -------
        MetadataRouter
            For scikit-learn's own use.
        """
        if not self._keeps_contract():
            return super().get_metadata_routing()
        mapping = (
            MethodMapping().add(caller="fit", callee="fit").add(caller="score", callee="score")
        )
        name, model = self.steps[-1]
        router = MetadataRouter(owner=type(self).__name__)
        for own, step in self._weighted_steps().items():
            router.add(
                method_mapping=MethodMapping().add(caller="fit", callee="fit"), **{own: step}
            )
        return router.add(method_mapping=mapping, **{name: model})

    def score(self, X: Data, y: Data = None, **params: Any) -> float:  # type: ignore[override]
        """Return the mean of `score_samples` over scorable rows. Higher is better.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.
        y : array, Series or DataFrame, optional
            The modelled series again, for scorers that need one. Anything else gets a warning.
        **params
            Passed on to the last step.

        Returns
        -------
        float
            The mean log density, or log probability.
        """
        if not self._keeps_contract():
            return Pipeline.score(self, X, y, **params)
        if params and get_config()["enable_metadata_routing"]:
            params = process_routing(self, "score", **params)[self.steps[-1][0]].score
        return SeriesContract.score(self, X, y, **params)

    def _run(self, method: str, X: Data, steps: list[Any]) -> Data:
        for step in steps:
            X = run_on_data(step, method, X)
        return X

    @available_if(_every_step_has("transform"))
    def transform(self, X: Data) -> Data:
        """Run the transformers, keeping dates and names. Use it on ``pipeline[:-1]``.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.

        Returns
        -------
        array, Series or DataFrame
            With as many rows as ``X``.
        """
        return self._run("transform", X, self._parts())

    @available_if(_every_step_has("inverse_transform"))
    def inverse_transform(self, X: Data) -> Data:
        """Undo `transform`.

        Parameters
        ----------
        X : array, Series or DataFrame
            Transformed rows.

        Returns
        -------
        array, Series or DataFrame
            In the original units.
        """
        return self._run("inverse_transform", X, self._parts()[::-1])

    @property
    def n_features_in_(self) -> int:
        """The number of columns at fit."""
        return self._input_step().n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        """The column names at fit, if all were strings."""
        return self._input_step().feature_names_in_

    def _input_step(self) -> Any:
        # A FunctionTransformer in front of a model is never fitted itself.
        return next((step for step in self._parts() if hasattr(step, "n_features_in_")), None)

    params_ = _from_model("params_")
    bse_ = _from_model("bse_")
    at_boundary_ = _from_model("at_boundary_")
    standard_errors = _method_of_model("standard_errors")
    conf_int = _method_of_model("conf_int")
    covariance = _method_of_model("covariance")
    impulse_response = _method_of_model("impulse_response")
    variance_decomposition = _method_of_model("variance_decomposition")
    nobs_ = _from_model("nobs_")
    converged_ = _from_model("converged_")
    is_stationary_ = _from_model("is_stationary_")

    def _standardised(self, kind: str = "pearson", random_state: Seed = None) -> Array:
        """The model's own, since a transform bends the errors that it takes back."""
        self._fitted()
        if is_frozen(self._parts()[-1]):  # which has the residuals of other data
            return super()._standardised(kind, random_state)
        return self._model._standardised(kind, random_state)

    def _log_jacobian(self) -> Any:
        """What the transforms add to the model's log-likelihood; a value per series in a batch."""
        self._training_rows()
        if is_frozen(self._parts()[-1]):
            raise AttributeError(
                "The model is frozen, so its likelihood is of other data. Use score instead."
            )
        roles = self._state.roles
        model = self._model
        total = np.zeros(len(roles.targets))
        if not model._state.stack.parts[0][1].traits.is_discrete:
            scored = ~np.isnan(model._residuals())
            values = roles.modelled(self._state.history.training.values)
            for stage in (stage.take(roles.targets) for group in self._stages for stage in group):
                if isinstance(stage, Pointwise):
                    total += np.where(scored, stage.log_slope(values), 0).sum(axis=0)
                values = stage.forward(values)
        return total if np.ndim(model.nobs_) else float(total.sum())

    def _difference_lags(self) -> list[int]:
        first = self._state.roles.targets[:1]
        stages = [stage.take(first) for group in self._stages for stage in group]
        own = [s.lag for s in stages if isinstance(s, Differencing) and np.all(s.active)]
        return own + self._model._difference_lags()

    def _n_powers(self) -> int:
        """The parameters of power transforms: for each series of a batch, or else for all."""
        count = sum(isinstance(step, PowerTransformer) for step in self._parts())
        count *= self._state.has_fair_scores
        return count if np.ndim(self.nobs_) else count * len(self._state.roles.targets)

    def count_parameters(self) -> float:
        """Return how many parameters were estimated, fitted powers included.

        Returns
        -------
        float
            Over all the series.
        """
        return self._model.count_parameters() + self._n_powers() * np.size(self.nobs_)

    @property
    def loglik_(self) -> Any:
        """The log-likelihood in the original units."""
        return self._log_jacobian() + self._model.loglik_

    @property
    def aic_(self) -> Any:
        """Akaike's criterion in the original units. It counts fitted powers too."""
        return -2 * self._log_jacobian() + self._model.aic_ + 2 * self._n_powers()

    @property
    def bic_(self) -> Any:
        """The Bayesian criterion in the original units. It counts fitted powers too."""
        penalty = np.log(np.maximum(self.nobs_, 1)) * self._n_powers()
        return -2 * self._log_jacobian() + self._model.bic_ + penalty

    def summary(self, *args: Any, **kwargs: Any) -> Summary:
        """Return the model's summary, with the fit criteria in the original units.

        Parameters
        ----------
        *args
            As in any model's ``summary``.
        **kwargs
            Likewise.

        Returns
        -------
        Summary
            Text when printed, and HTML in a notebook.
        """
        self._fitted()
        summary = self._model.summary(*args, **kwargs)
        facts = dict(summary.facts)
        if "AIC" in facts and not is_frozen(self._parts()[-1]):
            criteria = {"Log-likelihood": self.loglik_, "AIC": self.aic_, "BIC": self.bic_}
            facts |= {name: float(np.nansum(value)) for name, value in criteria.items()}
        title = " > ".join([*map(repr, self._parts()[:-1]), summary.title])
        note = "Estimates are in transformed units, and fit criteria in the original units."
        return replace(summary, title=title, facts=facts, notes=(*summary.notes, note))


def _with_covariates_carried(grid: Grid, roles: Roles) -> Grid:
    """Blank rows have no covariates, and a difference must not spread that to the next row."""
    if not len(roles.covariates):
        return grid
    values = np.array(grid.values)
    values[:, roles.covariates] = carry_forward(values[:, roles.covariates])
    return grid.with_values(values)


def make_pipeline(
    *steps: BaseEstimator | str,
    memory: str | Memory | None = None,
    verbose: bool = False,
    point: str = "back-transformed",
) -> SeriesPipeline:
    """Build a `SeriesPipeline`, naming the steps as scikit-learn's ``make_pipeline`` does.

    Parameters
    ----------
    *steps
        Transformers, then a model.
    memory : str or object, optional
        As in scikit-learn.
    verbose : bool, default False
        As in scikit-learn.
    point : {"back-transformed", "mean"}, default "back-transformed"
        What the point forecast is, as in `SeriesPipeline`.

    Returns
    -------
    SeriesPipeline
        Not yet fitted.

    Examples
    --------
    >>> from harlearn import HAR, LogDifference, make_pipeline
    >>> list(make_pipeline(LogDifference(), LogDifference(), HAR()).named_steps)
    ['logdifference-1', 'logdifference-2', 'har']
    """
    named = sklearn.pipeline.make_pipeline(*steps).steps
    return SeriesPipeline(named, memory=memory, verbose=verbose, point=point)
