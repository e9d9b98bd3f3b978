"""Where each released module and class lives today.

A pickle names its classes by module, and so do users' imports. Moving one costs a line here.
"""

import importlib
import importlib.util
import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Released module -> the module that now has everything it had.
MOVED_MODULES = {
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


class _OldModules:
    """An import hook, so that nothing is loaded until a pickle or a user asks for it."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name not in MOVED_MODULES:
            return None
        return importlib.util.spec_from_loader(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED_MODULES[module.__name__])


def keep_old_paths() -> None:
    sys.meta_path.append(_OldModules())
    for old, new in MOVED_NAMES.items():
        module, _, name = old.rpartition(".")
        setattr(importlib.import_module(module), name, pkgutil.resolve_name(new))
