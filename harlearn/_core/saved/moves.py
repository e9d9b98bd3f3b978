"""Where each released module and class lives today.

A pickle names its classes by module, and so do users' imports. Two rules cover most old paths.
The modules of a moved package move with it, and a module `name` may since have become `_name`.
"""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

_MODELS = "baselines bayes counts direct panel realized smoothing starma vector"
_CORE = "arrays compiled information input jobs optimize progress saved spectral statistics typing"

#: Released package or module -> where it went. That may be a path which has moved again since.
MOVED_MODULES = {
    **{f"harlearn.{name}": f"harlearn.models.{name}" for name in _MODELS.split()},
    **{f"harlearn._{name}": f"harlearn._core.{name}" for name in [*_CORE.split(), "validation"]},
    "harlearn.auto": "harlearn.ensemble._auto",
    "harlearn.forecast": "harlearn.process._forecast",
    "harlearn.linear": "harlearn.models.har",
    "harlearn.regressors": "harlearn.base._terms",
    "harlearn.screening": "harlearn.ensemble._screening",
    "harlearn.volatility": "harlearn.base._volatility",
    # Modules of format 3 that were renamed or merged.
    "harlearn.process.core": "harlearn.process._process",
    **{
        f"harlearn.direct.{name}": "harlearn.models.direct._format_3"
        for name in ("past", "process", "steps", "trees")
    },
    "harlearn.direct.linear": "harlearn.models.direct._regression",
    "harlearn.counts.future": "harlearn.models.counts._process",
    "harlearn.linear.future": "harlearn.models.har._process",
    "harlearn.linear.rough": "harlearn.models.har._process",
    "harlearn.pipeline.futures": "harlearn.pipeline._staged",
    "harlearn.model_selection.windows": "harlearn.base._windows",
    "harlearn.realized.windows": "harlearn.base._windows",
    "harlearn.base.forecasting": "harlearn.base._contract",
    "harlearn.base.weighted": "harlearn.base._model",
    "harlearn.preprocessing.evening": "harlearn.preprocessing._box_cox",
    "harlearn.preprocessing.table_flaws": "harlearn.preprocessing._table_checks",
    "harlearn.counts.climb": "harlearn.models.counts._nested",
    "harlearn.regressors.riders": "harlearn.base._terms.uninformative",
    "harlearn.ensemble.cells": "harlearn.process._quantile_function",
    "harlearn.ensemble.vote": "harlearn.ensemble._format_3",
    "harlearn.screening.jumps": "harlearn.ensemble._format_3",
    "harlearn.screening.levels": "harlearn.ensemble._format_3",
    # Modules of formats 1 and 2.
    "harlearn._persistence": "harlearn._saved.state",
    "harlearn.base.dependence": "harlearn.process.dependence",
    "harlearn.base.gaps": "harlearn.process.gaps",
    "harlearn.base.horizons": "harlearn.process.horizons",
    "harlearn.base.inference": "harlearn.process.inference",
    "harlearn.base.mixtures": "harlearn.process.mixtures",
    "harlearn.base.paths": "harlearn.process.paths",
    "harlearn.base.predictive": "harlearn.process.predictive",
    "harlearn.base.process": "harlearn.process",
    "harlearn.base.rounding": "harlearn.process.rounding",
    "harlearn.base.shocks": "harlearn.process.shocks",
    "harlearn.base.stack": "harlearn.process.stack",
    "harlearn.base.uncertainty": "harlearn.process.uncertainty",
    "harlearn.linear.copula": "harlearn.vector.copula",
    "harlearn.linear.lags": "harlearn.regressors.lags",
    "harlearn.linear.naive": "harlearn.baselines.naive",
    "harlearn.linear.panel": "harlearn.panel.estimator",
    "harlearn.linear.panel_estimation": "harlearn.panel.estimation",
    "harlearn.linear.panel_process": "harlearn.panel.process",
    "harlearn.linear.penalty": "harlearn.distributions.fitting",
    "harlearn.linear.regression": "harlearn.regressors.regression",
    "harlearn.linear.regressor": "harlearn.baselines.regressor",
    "harlearn.linear.vector": "harlearn.vector.estimator",
    "harlearn.linear.vector_analysis": "harlearn.vector.analysis",
    "harlearn.linear.vector_estimation": "harlearn.vector.estimation",
    "harlearn.linear.vector_process": "harlearn.vector.process",
    "harlearn.linear.volatility": "harlearn.volatility.scales",
    "harlearn.linear.volatility_fitting": "harlearn.volatility.fitting",
    "harlearn.pipeline.evening": "harlearn.preprocessing.evening",
    "harlearn.regressors.walking": "harlearn.process.walking",
    "harlearn.spatial.estimation": "harlearn.starma.estimation",
    "harlearn.spatial.filtering": "harlearn.starma.filtering",
    "harlearn.spatial.geography": "harlearn.geography.sites",
    "harlearn.spatial.graph": "harlearn.geography.graph",
    "harlearn.spatial.ingarch": "harlearn.counts.spatial",
    "harlearn.spatial.likelihood": "harlearn.starma.likelihood",
    "harlearn.spatial.process": "harlearn.starma.process",
    "harlearn.spatial.residual_kernel": "harlearn.starma.residual_kernel",
    "harlearn.spatial.starma": "harlearn.starma.models",
    "harlearn.spatial.terms": "harlearn.starma.terms",
    "harlearn.spatial.weights": "harlearn.geography.weights",
}
#: Released name -> today's, for one that left a module which is still there.
MOVED_NAMES = {
    "harlearn.exceptions.AboutSeries": "harlearn._saved.plain:AnnotatedText",
    "harlearn.linear.Naive": "harlearn:Naive",
    "harlearn.linear.PanelHAR": "harlearn:PanelHAR",
    "harlearn.linear.RegressorHAR": "harlearn:RegressorHAR",
    "harlearn.linear.VectorHAR": "harlearn:VectorHAR",
    "harlearn.linear.recursion.fill_missing": "harlearn.process.walking:fill_missing",
    "harlearn.preprocessing.reshape.long_to_wide": "harlearn:long_to_wide",
}
#: Released class -> its name today, in the module that its own has become.
RENAMED_CLASSES = {
    "harlearn.direct.past.Form": "Format3Spec",
    "harlearn.direct.process.PooledProcess": "Format3Process",
    "harlearn.direct.steps.Step": "Format3Step",
    "harlearn.direct.trees.Trees": "Format3Trees",
    "harlearn.ensemble.vote.Vote": "Format3Part",
    "harlearn.panel.process.RiderProcess": "UninformativeProcess",
    "harlearn.preprocessing.evening.Evening": "BoxCoxLinearTails",
    "harlearn.realized.process.Estimates": "RealizedEstimates",
    "harlearn.realized.terms.Form": "RealizedSpec",
    "harlearn.screening.jumps.Jumps": "Format3Part",
    "harlearn.screening.levels.NewLevel": "Format3Part",
}
MOVED_NAMES |= {old: f"{old.rpartition('.')[0]}:{new}" for old, new in RENAMED_CLASSES.items()}


def _current_name(name: str, path: Sequence[str] | None) -> str | None:
    """The parent has been imported by now, and `path` is its folder, wherever that has moved."""
    if name in MOVED_MODULES:
        return MOVED_MODULES[name]
    parent, _, child = name.rpartition(".")
    candidates = (f"{sys.modules[parent].__name__}.{prefix}{child}" for prefix in ("", "_"))
    return next((each for each in candidates if PathFinder.find_spec(each, path)), None)


class _OldModules:
    """An import hook that answers an old path with the module that is already at the new one."""

    def find_spec(self, name: str, path: Sequence[str] | None, *_: object) -> ModuleSpec | None:
        current = _current_name(name, path) if name.startswith("harlearn.") else None
        if current in (None, name):
            return None
        return ModuleSpec(name, self, loader_state=current)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


def keep_old_paths() -> None:
    # First, or Python would find a moved package's files and run them again under the old name.
    sys.meta_path.insert(0, _OldModules())
    for old, new in MOVED_NAMES.items():
        module, _, name = old.rpartition(".")
        setattr(importlib.import_module(module), name, pkgutil.resolve_name(new))
