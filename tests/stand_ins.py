"""Quick stand-ins for an sktime forecaster and a Chronos network, for the shared suites.

They ask for thousands of forecasts. The real ones are tested in tests/models/external.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import special
from sktime.forecasting.base import BaseForecaster

import harlearn as hl
from harlearn.models.external._chronos import ChronosProcess

LEVELS = [0.01, *(n / 20 for n in range(1, 20)), 0.99]


def _decay(y, horizon, levels):
    """Steps x levels of an AR(1)'s quantiles, with a coefficient of a half."""
    gap, y = np.argmin(np.isnan(y[::-1])), y[~np.isnan(y)]
    left = 0.5 ** (gap + np.arange(1, horizon + 1)[:, None])
    spread = y.std() * np.sqrt(1 - left**2)
    return y.mean() + left * (y[-1] - y.mean()) + spread * special.ndtri(levels)


class Decay(BaseForecaster):
    """It overrides the public methods, whose checks take most of sktime's time."""

    def __init__(self, has_quantiles=True):
        self.has_quantiles = has_quantiles
        super().__init__()

    def get_tag(self, name, *args, **kwargs):
        return {"capability:pred_int": self.has_quantiles, "requires-fh-in-fit": False}.get(name, 1)

    def clone(self):
        return self.__copy__()

    def __copy__(self):
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def fit(self, y, X=None, fh=None):
        if len(y) < 3:
            raise ValueError("too short")
        self.y_ = y.to_numpy()
        return self

    def update(self, y, X=None, update_params=True):
        return self

    def predict(self, fh=None, X=None):
        return self.predict_quantiles(fh, X, [0.5])

    def predict_quantiles(self, fh=None, X=None, alpha=None):
        return pd.DataFrame(_decay(self.y_, len(fh), alpha))


class Network:
    name = "stand-in"
    revision = "0" * 40
    reads_groups = True
    pipeline = SimpleNamespace(quantiles=LEVELS, model_context_length=64)
    #: The groups of each pass, while a test has put a list here.
    passes = None

    def forecast(self, groups, horizon):
        if self.passes is not None:
            self.passes.append(groups)
        return [np.array([_decay(own, horizon, LEVELS).T for own in y]) for y, _ in groups]


class _Process(ChronosProcess):
    load = staticmethod(lambda *_: Network())


class Pretrained(hl.Pretrained):
    _process_type = _Process
