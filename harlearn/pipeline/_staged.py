"""A process seen through a stage: the same contract, in the units before that stage."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.pipeline._moments import Quadrature
from harlearn.preprocessing._stages import Affine, Root, Stage
from harlearn.process import Future, Process, Rows, Traits, Wrapper
from harlearn.process._components import Components
from harlearn.process._paths import Draws


@dataclass(frozen=True)
class ThroughStage(Wrapper):
    inner: Process
    stage: Any
    #: The same stage, for the covariate columns.
    exog_stage: Stage

    @property
    def parts(self) -> tuple[Process]:
        return (self.inner,)

    @property
    def traits(self) -> Traits:
        traits = super().traits
        # An exponential magnifies the noise in an upper bound.
        if self.stage.is_curved and not isinstance(self.stage, Root):
            traits = traits._replace(paths_per_row=Draws.most_paths)
        return traits._replace(has_light_tails=False) if self.is_curved else traits

    @property
    def memory(self) -> int:
        return self.inner.memory + self.stage.memory

    @property
    def is_curved(self) -> bool:
        """Whether any stage so far is curved, so that moments do not pass straight through."""
        return self.stage.is_curved or is_curved(self.inner)

    @property
    def quadrature(self) -> Quadrature:
        if self.stage.is_curved:
            return Quadrature(self.stage.has_pole or not self.inner.traits.has_light_tails)
        return self.inner.quadrature if isinstance(self.inner, ThroughStage) else Quadrature(False)

    def overflow_cause(self) -> str | None:
        if self.stage.has_pole:
            return (
                "the fitted power transform has a bounded range, and the model puts some "
                "probability beyond it. Use VarianceStabilizer('log') instead, or a lower coverage."
            )
        if (cause := self.inner.overflow_cause()) or not self.stage.is_curved:
            return cause
        return (
            "wide errors were carried through an exponential. Shorten the horizon, choose "
            "lighter-tailed errors, or use a root in place of the log."
        )

    def forward(self, rows: Rows) -> Rows:
        return replace(rows, y=self.stage.forward(rows.y), exog=self.exog_stage.forward(rows.exog))

    def held_out(self) -> Process | None:
        inner = self.inner.held_out()
        return inner and replace(self, inner=inner)

    def components(self, rows: Rows) -> Components | None:
        """The level that a difference adds back is part of the series' own past."""
        inner = None if self.stage.is_curved else self.inner.components(self.forward(rows))
        if inner is None or not isinstance(self.stage, Affine):
            return inner
        scale = np.where(self.stage.active, self.stage.scale, 1.0)
        scaled = Components(*(scale * part for part in inner))
        return scaled._replace(level=scaled.level + self.stage.active * self.stage.centre)

    def residual_scores(self, rows: Rows) -> Array:
        return self.stage.direction * self.inner.residual_scores(self.forward(rows))


def is_curved(process: Process) -> bool:
    return isinstance(process, ThroughStage) and process.is_curved


Staged = TypeVar("Staged", bound=ThroughStage)


class StagedFuture(Future[Staged]):
    @cached_property
    def inner(self) -> Future[Any]:
        return self.process.inner.future(self.process.forward(self.rows), self.horizon, self.draws)

    @property
    def shock_sizes(self) -> Array | None:
        return self.inner.shock_sizes

    def variance(self) -> Array:
        if not self.process.is_curved:
            return super().variance()
        quadrature = self.process.quadrature
        return quadrature.variance(self.quantiles(quadrature.levels))
