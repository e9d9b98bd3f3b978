"""A forecaster for each model, and one for pipelines."""

import inspect
from collections.abc import Hashable
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

import harlearn
from harlearn.base import SeriesContract, series_tags
from harlearn.base._members import with_covariates
from harlearn.sktime._adapter import Adapter
from harlearn.sktime._docstrings import OWN_PARAMETERS, with_model_sections


class _ModelForecaster(Adapter):
    """Takes its model's parameters, but for `exog`, which is whatever is passed as `X`."""

    _model: ClassVar[Any]
    #: Small settings for sktime's own estimator checks.
    _check_settings: ClassVar[list[dict[str, Any]]]
    #: How many of the model's last parameters came after `as_panel`, which keeps its position.
    _n_added: ClassVar[int] = 0

    def __init__(self) -> None:
        super().__init__()
        self.set_tags(**{"capability:exogenous": series_tags(self._unfitted()).takes_covariates})

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "_model" not in vars(cls):
            return
        given = inspect.signature(cls._model.__init__).parameters
        parameters = [
            p.replace(kind=p.POSITIONAL_OR_KEYWORD)
            for p in given.values()
            if p.name not in ("exog", "target")
        ]
        if "family" in given:
            # Released programs may pass it by position, right after random_state.
            place = [p.name for p in parameters].index("random_state") + 1
            extra = parameters[-1].replace(name="round_counts", default=False, annotation=bool)
            parameters.insert(place, extra)
        extra = parameters[-1].replace(name="as_panel", default=False, annotation=bool)
        parameters.insert(len(parameters) - cls._n_added, extra)
        signature = inspect.Signature(parameters)

        def __init__(self: Any, *args: Any, **settings: Any) -> None:
            bound = signature.bind(self, *args, **settings)
            bound.apply_defaults()
            for name, value in list(bound.arguments.items())[1:]:
                setattr(self, name, value)
            _ModelForecaster.__init__(self)

        __init__.__signature__ = signature  # type: ignore[attr-defined]
        cls.__init__ = __init__  # type: ignore[method-assign]
        cls.__doc__ = with_model_sections(
            cls.__doc__ or "", cls._model, list(signature.parameters)[1:]
        )
        cls._tags = {
            "capability:exogenous": bool(
                {"exog", "estimator", "estimators", "quarticity"} & given.keys()
            ),
            "capability:random_state": True,
            "property:randomness": "derandomized",
        }

    def _make_estimator(
        self, targets: list[Hashable], covariates: list[Hashable]
    ) -> SeriesContract:
        return with_covariates(clone(self._unfitted()), covariates, targets)

    def _unfitted(self) -> BaseEstimator:
        settings = self.get_params(deep=False)
        return self._model(**{k: v for k, v in settings.items() if k not in OWN_PARAMETERS})

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's estimator checks."""
        return [dict(settings) for settings in cls._check_settings]


class HARForecaster(_ModelForecaster):
    """`harlearn.HAR` as an sktime forecaster. It takes no ``exog`` or ``target``.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import HARForecaster
    >>> HARForecaster(lags=(1, 2, 10)).fit(load_lynx()).predict(fh=[1, 3]).index.year.tolist()
    [1935, 1937]
    """

    _model = harlearn.HAR
    _check_settings: ClassVar = [{"lags": (2,)}, {"lags": (1,), "errors": "t"}]


class ARForecaster(_ModelForecaster):
    """`harlearn.AR` as an sktime forecaster.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import ARForecaster
    >>> ARForecaster(lags=2).fit(load_lynx()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.AR
    _check_settings: ClassVar = [{}, {"lags": 2, "fit_intercept": False}]


class AutoHARForecaster(_ModelForecaster):
    """`harlearn.AutoHAR` as an sktime forecaster.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import AutoHARForecaster
    >>> AutoHARForecaster(max_lag=10).fit(load_lynx()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.AutoHAR
    _check_settings: ClassVar = [
        {"n_lags": 1, "max_lag": 2},
        {"n_lags": 2, "max_lag": 3, "fit_intercept": False},
    ]


class VectorHARForecaster(_ModelForecaster):
    """`harlearn.VectorHAR` as an sktime forecaster.

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn.sktime import VectorHARForecaster
    >>> y = np.random.default_rng(0).poisson(5, size=(200, 2))
    >>> VectorHARForecaster(lags=(1, 3)).fit(y).predict(fh=[1]).shape
    (1, 2)
    """

    _model = harlearn.VectorHAR
    _n_added = 1
    _check_settings: ClassVar = [{"lags": (1,)}, {"lags": (2,)}]


_QUICK_SAMPLING = {"n_draws": 20, "n_chains": 4, "errors": "normal", "random_state": 0}


class BayesianARForecaster(_ModelForecaster):
    """`harlearn.BayesianAR` as an sktime forecaster.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import BayesianARForecaster
    >>> BayesianARForecaster(lags=2, random_state=0).fit(load_lynx()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.BayesianAR
    _check_settings: ClassVar = [_QUICK_SAMPLING, _QUICK_SAMPLING | {"lags": (2,)}]


class BayesianHARForecaster(_ModelForecaster):
    """`harlearn.BayesianHAR` as an sktime forecaster.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import BayesianHARForecaster
    >>> BayesianHARForecaster((1, 2), random_state=0).fit(load_lynx()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.BayesianHAR
    _check_settings: ClassVar = [_QUICK_SAMPLING | {"lags": (1,)}, _QUICK_SAMPLING | {"lags": (2,)}]


class INGARCHForecaster(_ModelForecaster):
    """`harlearn.INGARCH` as an sktime forecaster.

    ``round_counts=True`` rounds ``y`` first, for counts that were interpolated or rescaled.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import INGARCHForecaster
    >>> INGARCHForecaster(link="log").fit(load_lynx()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.INGARCH
    _check_settings: ClassVar = [
        {"round_counts": True, "link": "log", "mean_lags": 0},
        {"round_counts": True, "link": "log", "family": "negative-binomial", "mean_lags": 0},
    ]


class SpatialINGARCHForecaster(_ModelForecaster):
    """`harlearn.SpatialINGARCH` as an sktime forecaster; the sites are the columns of ``y``.

    ``round_counts`` is as in `INGARCHForecaster`.

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn.sktime import SpatialINGARCHForecaster
    >>> y = np.random.default_rng(0).poisson(5, size=(200, 2))
    >>> SpatialINGARCHForecaster(weights=[[0, 1], [1, 0]]).fit(y).predict(fh=[1]).shape
    (1, 2)
    """

    _model = harlearn.SpatialINGARCH
    _n_added = 2
    _check_settings: ClassVar = [
        {"round_counts": True, "link": "log", "windows": (1,)},
        {"round_counts": True, "link": "log", "windows": (2,), "family": "poisson"},
    ]


class STARMAForecaster(_ModelForecaster):
    """`harlearn.STARMA` as an sktime forecaster; the sites are the columns of ``y``.

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn.sktime import STARMAForecaster
    >>> y = np.random.default_rng(0).poisson(5, size=(200, 2))
    >>> STARMAForecaster(ma=(), weights=[[0, 1], [1, 0]]).fit(y).predict(fh=[1]).shape
    (1, 2)
    """

    _model = harlearn.STARMA
    _n_added = 3
    _check_settings: ClassVar = [{"ar": (0,), "ma": ()}, {"ar": (0,), "ma": (), "method": "kalman"}]


_OWN_SITE = {"ar": (0,), "ma": (), "bilinear_ar": (0,), "bilinear_ma": (0,)}


class STBLForecaster(_ModelForecaster):
    """`harlearn.STBL` as an sktime forecaster; the sites are the columns of ``y``.

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn.sktime import STBLForecaster
    >>> y = np.random.default_rng(0).poisson(5, size=(200, 2))
    >>> STBLForecaster(ma=(), weights=[[0, 1], [1, 0]]).fit(y).predict(fh=[1]).shape
    (1, 2)
    """

    _model = harlearn.STBL
    _n_added = 4
    _check_settings: ClassVar = [_OWN_SITE, _OWN_SITE | {"fit_intercept": False}]


class PanelHARForecaster(_ModelForecaster):
    """`harlearn.PanelHAR` as an sktime forecaster; the series are the columns of ``y``.

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn.sktime import PanelHARForecaster
    >>> y = np.random.default_rng(0).poisson(5, size=(200, 2))
    >>> PanelHARForecaster().fit(y).predict(fh=[1]).shape
    (1, 2)
    """

    _model = harlearn.PanelHAR
    _n_added = 1
    _check_settings: ClassVar = [{"lags": (1,)}, {"lags": (2,), "shared_lags": (1,), "pooling": 1}]


class NaiveForecaster(_ModelForecaster):
    """`harlearn.Naive` as an sktime forecaster.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import NaiveForecaster
    >>> NaiveForecaster().fit(load_lynx()).predict(fh=[1, 2]).tolist()
    [3396.0, 3396.0]
    """

    _model = harlearn.Naive
    _check_settings: ClassVar = [{}, {"season_length": 2}]


class DirectHARForecaster(_ModelForecaster):
    """`harlearn.DirectHAR` as an sktime forecaster.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import DirectHARForecaster
    >>> DirectHARForecaster(horizon=2).fit(load_lynx()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.DirectHAR
    _n_added = 1
    _check_settings: ClassVar = [{"horizon": 1}, {"lags": (1, 2), "power": 1.0}]


class RealizedHARForecaster(_ModelForecaster):
    """`harlearn.RealizedHAR` as an sktime forecaster. Its measures are columns of ``X``, which
    ``fit`` and ``update`` need and ``predict`` does not.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import RealizedHARForecaster
    >>> RealizedHARForecaster(lags=(1, 2), log=True).fit(load_lynx()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.RealizedHAR
    _check_settings: ClassVar = [{"lags": (1,)}, {"lags": (2,), "log": True}]


class ExponentialSmoothingForecaster(_ModelForecaster):
    """`harlearn.ExponentialSmoothing` as an sktime forecaster.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import ExponentialSmoothingForecaster
    >>> ExponentialSmoothingForecaster(season_length=10).fit(load_lynx()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.ExponentialSmoothing
    _check_settings: ClassVar = [{}, {"season_length": 2, "trend": None}]


class RegressorHARForecaster(_ModelForecaster):
    """`harlearn.RegressorHAR` as an sktime forecaster.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sktime.datasets import load_lynx
    >>> from harlearn.sktime import RegressorHARForecaster
    >>> RegressorHARForecaster(Ridge(), (1, 2)).fit(load_lynx()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.RegressorHAR
    _check_settings: ClassVar = [
        {"regressor": Ridge(), "lags": (1,), "errors": "normal", "n_splits": 2},
        {"regressor": Ridge(2.0), "lags": (2,), "n_splits": 2},
    ]


class EnsembleForecaster(_ModelForecaster):
    """`harlearn.Ensemble` as an sktime forecaster. Its members are harlearn estimators.

    The columns of ``X`` become covariates of each member that can take them.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn import AR, Naive
    >>> from harlearn.sktime import EnsembleForecaster
    >>> members = [("ar", AR(2)), ("naive", Naive())]
    >>> EnsembleForecaster(members).fit(load_lynx()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.Ensemble
    _n_added = 1
    _check_settings: ClassVar = [
        {"estimators": [("ar", harlearn.AR()), ("har", harlearn.HAR((2,)))]},
        {"estimators": [("ar", harlearn.AR()), ("har", harlearn.HAR((2,)))], "weights": [1, 2]},
    ]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; if ``deep``, each member's too, as ``name__parameter``."""
        params = super().get_params(deep)
        return self._unfitted().get_params() | params if deep else params

    def set_params(self, **params: object) -> Self:
        """Set parameters, whole members by name, or their parameters as ``name__parameter``."""
        own = {name: params.pop(name) for name in self.get_params(deep=False) if name in params}
        super().set_params(**own)
        if not params:
            return self
        return super().set_params(estimators=self._unfitted().set_params(**params).estimators)


class CalibratedForecaster(_ModelForecaster):
    """`harlearn.Calibrated` as an sktime forecaster. Its estimator is a harlearn one.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from harlearn import AR
    >>> from harlearn.sktime import CalibratedForecaster
    >>> CalibratedForecaster(AR(2)).fit(load_lynx()).predict_interval(fh=[1, 2]).shape
    (2, 2)
    """

    _model = harlearn.Calibrated
    _check_settings: ClassVar = [
        {"estimator": harlearn.HAR((2,)), "horizon": 2},
        {"estimator": harlearn.AR(), "horizon": 1},
    ]


class AutoForecaster(_ModelForecaster):
    """`harlearn.AutoForecaster` as an sktime forecaster.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from harlearn.sktime import AutoForecaster
    >>> AutoForecaster().fit(load_airline()).predict(fh=[1, 2]).shape
    (2,)
    """

    _model = harlearn.AutoForecaster
    _n_added = 2
    _check_settings: ClassVar = [{"season_length": None}, {"season_length": None, "horizon": 2}]


class SeriesPipelineForecaster(Adapter):
    """A `harlearn.SeriesPipeline` as an sktime forecaster, in the original units.

    Parameters
    ----------
    pipeline : SeriesPipeline
        Its parameters can be searched as ``pipeline__har__lags`` and so on. The columns of ``X``
        become covariates, which harlearn's transformers leave alone unless ``columns`` says so.
    as_panel : bool, default False
        Whether the instances of a panel are the series of one fit, rather than fitted apart.

    Attributes
    ----------
    estimator_ : SeriesPipeline
        The fitted pipeline.

    See Also
    --------
    harlearn.SeriesPipeline : What it wraps.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from harlearn import AR, LogDifference, make_pipeline
    >>> from harlearn.sktime import SeriesPipelineForecaster
    >>> forecaster = SeriesPipelineForecaster(make_pipeline(LogDifference(12), AR(2)))
    >>> forecaster.fit(load_airline()).predict_interval(fh=[1, 2]).shape
    (2, 2)
    """

    def __init__(self, pipeline: harlearn.SeriesPipeline, as_panel: bool = False) -> None:
        self.pipeline = pipeline
        self.as_panel = as_panel
        super().__init__()
        if not isinstance(pipeline, harlearn.SeriesPipeline):
            raise TypeError(f"pipeline must come from harlearn.make_pipeline; got {pipeline!r}.")
        self.set_tags(**{"capability:exogenous": series_tags(pipeline).takes_covariates})

    def _make_estimator(
        self, targets: list[Hashable], covariates: list[Hashable]
    ) -> SeriesContract:
        return with_covariates(clone(self.pipeline), covariates, targets)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's estimator checks."""
        transformers = StandardScaler(), harlearn.VarianceStabilizer(offset=100.0)
        return [{"pipeline": harlearn.make_pipeline(step, harlearn.AR())} for step in transformers]
