"""The process behind Pretrained. Only here are torch and chronos imported, and only on use."""

import itertools
import re
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harlearn._core.arrays import carry_forward, first_valid, in_blocks
from harlearn._core.progress import each_of
from harlearn._core.typing import Array
from harlearn.process import Traits
from harlearn.process._stepwise_quantiles import StepwiseQuantiles, Window

_LOADING = threading.Lock()


class Network(NamedTuple):
    pipeline: Any
    name: str
    #: The commit on the hub; None for a folder.
    revision: str | None
    #: Chronos-2 reads covariates and other series. Chronos-Bolt does not.
    reads_groups: bool

    def forecast(self, groups: list[tuple[Array, Array]], horizon: int) -> list[Array]:
        """From series x rows of values and covariates x rows, to series x levels x steps."""
        import torch

        if not self.reads_groups:
            inputs = [torch.tensor(y[0], dtype=torch.float32) for y, _ in groups]
            return list(self.pipeline.predict(inputs, horizon).numpy()[:, None])
        tasks = [
            {
                "target": y,
                "past_covariates": {f"x{n}": own[:-horizon] for n, own in enumerate(exog)},
                "future_covariates": {f"x{n}": own[-horizon:] for n, own in enumerate(exog)},
            }
            for y, exog in groups
        ]
        size = sum(len(y) + len(exog) for y, exog in groups)
        return [each.numpy() for each in self.pipeline.predict(tasks, horizon, batch_size=size)]


class LoadError(OSError, ValueError):
    """The hub's client cannot always tell a wrong name from a missing network."""


def load(model: Any, revision: str | None = None, device: str = "cpu") -> Network:
    """Once in a process."""
    name = str(Path(model).resolve() if Path(str(model)).is_dir() else model)
    with _LOADING:
        try:
            if not (Path(name).is_dir() or re.fullmatch(r"[\w.-]+/[\w.-]+", name)):
                raise ValueError("It is no folder, and no name of the form owner/model.")
            return _network(name, _commit(name, revision), device)
        except ImportError as error:
            raise ImportError(
                "Pretrained needs chronos-forecasting and torch. Install them with "
                "pip install 'harlearn[pretrained]'."
            ) from error
        except Exception as error:  # of many kinds, from the hub's client, transformers or torch
            raise LoadError(
                f"The pretrained model {name!r} could not be loaded, with {revision=} and "
                f"{device=}. Check that it names a Chronos-2 or Chronos-Bolt model, such as "
                "'amazon/chronos-2', and that huggingface.co can be reached. With no network, give "
                f"a folder that holds the model. The cause: {error}"
            ) from None


@cache
def _commit(name: str, revision: str | None) -> str | None:
    import chronos  # noqa: F401, so that a missing extra is named before anything is fetched
    from huggingface_hub import hf_hub_download

    if Path(name).is_dir():
        return None
    return Path(hf_hub_download(name, "config.json", revision=revision)).parent.name


@cache
def _network(name: str, commit: str | None, device: str) -> Network:
    import chronos

    pipeline = chronos.BaseChronosPipeline.from_pretrained(name, revision=commit, device_map=device)
    if not isinstance(pipeline, chronos.Chronos2Pipeline | chronos.ChronosBoltPipeline):
        raise ValueError("It gives samples, and no quantiles.")
    return Network(pipeline, name, commit, isinstance(pipeline, chronos.Chronos2Pipeline))


class _Group(NamedTuple):
    """Series that are forecast together. Values are standardised, since the network has float32."""

    window: int
    columns: Array
    y: Array
    exog: Array
    center: Array
    scale: Array


def _standardised(values: Array, n_past: int) -> tuple[Array, Array, Array]:
    """A constant has no scale, and so no spread. The scale of a single value is its size."""
    past = values[:n_past]
    center = np.nan_to_num(np.fmin.reduce(past) + np.fmax.reduce(past)) / 2
    is_single = (~np.isnan(past)).sum(axis=0) == 1
    scale = np.abs(np.where(is_single, center, np.fmax.reduce(past) - center))
    return ((values - center) / np.where(scale > 0, scale, 1)).T, center, scale


@dataclass(frozen=True, kw_only=True)
class ChronosProcess(StepwiseQuantiles):
    name: str
    revision: str | None
    device: str
    context_length: int
    #: The most series and covariates in one pass, and in one group.
    batch_size: int
    cross_learning: bool
    reads_covariates: bool

    load = staticmethod(load)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(couples_columns=self.cross_learning)

    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("revision", "context_length", "device")}

    def _groups(self, place: int, window: Window) -> Iterator[_Group]:
        past, rows = window.past, window.rows
        if not len(past):
            return
        started = np.flatnonzero(first_valid(past) < len(past))
        n_own = rows.slots.shape[1] * self.reads_covariates if rows.slots is not None else 0
        n_shared = rows.exog.shape[1] * self.reads_covariates if rows.slots is None else 0
        size = (self.batch_size - n_shared) // (1 + n_own) if self.cross_learning else 1
        for block in in_blocks(len(started), size):
            own = rows.columns(started[block])
            start = max(first_valid(own.y).min(), len(past) - self.context_length)
            y = np.array(own.y[start : len(past)])
            # A series that stopped before the context starts it with its last value.
            y[0] = np.where(np.isnan(y).all(axis=0), carry_forward(own.y)[start], y[0])
            exog = own.exog[start:, : None if self.reads_covariates else 0]
            values, center, scale = _standardised(y, len(y))
            covariates = _standardised(exog, len(y))[0]
            yield _Group(place, started[block], values, covariates, center, scale)

    def forecast_each(self, windows: Sequence[Window]) -> list[Array]:
        shapes = [(1 + len(self.levels), w.horizon, w.rows.y.shape[1]) for w in windows]
        tables = [np.full(shape, np.nan) for shape in shapes]
        groups = [group for each in enumerate(windows) for group in self._groups(*each)]
        batches = []
        # The library takes groups of one shape, and one horizon, at a time.
        for (horizon, *sizes), run in itertools.groupby(
            groups, lambda group: (windows[group.window].horizon, len(group.y), len(group.exog))
        ):
            alike = list(run)
            blocks = in_blocks(len(alike), self.batch_size // sum(sizes))
            batches += [(alike[block], horizon) for block in blocks]
        for batch, horizon in each_of(batches, "batches"):
            network = self.load(self.name, self.revision, self.device)
            found = network.forecast([(group.y, group.exog) for group in batch], horizon)
            for group, own in zip(batch, found):
                quantiles = group.center + group.scale * own.transpose(1, 2, 0)
                tables[group.window][1:, :, group.columns] = quantiles
        return tables
