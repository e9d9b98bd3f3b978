"""Record what a release forecasts from its own saved models.

Run it in a checkout of that release, with today's copy of this file:
`PYTHONPATH=. python path/to/tests/saved/record.py`. It imports nothing else from the tests.
"""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
HORIZON = 12
LEVELS = [0.1, 0.5, 0.9]


def read(name):
    with gzip.open(FOLDER / name) as file:
        return pickle.load(file) if ".pickle" in name else json.load(file)


def future_covariates(model, horizon):
    columns = model.exog_columns_
    return model.history_.iloc[-horizon:, columns].to_numpy() if len(columns) else None


def forecasts(model, **draws):
    """(The mean, then each quantile) x steps x series."""
    exog = future_covariates(model, HORIZON)
    means = np.asarray(model.forecast(HORIZON, exog, **draws), float)
    quantiles = np.asarray(model.forecast_quantiles(HORIZON, LEVELS, exog, **draws), float)
    by_level = np.moveaxis(quantiles.reshape(HORIZON, -1, len(LEVELS)), 2, 0)
    return np.concatenate([means.reshape(1, HORIZON, -1), by_level])


def recorded(model):
    """The mean of several seeds' forecasts, and their standard deviation: 0 where exact."""
    runs = np.array([forecasts(model, random_state=seed) for seed in range(1, 17)])
    noise = np.where(np.ptp(runs, axis=0) > 0, runs.std(axis=0, ddof=1), 0)
    return {
        name: np.vectorize(lambda value, digits=digits: float(f"{value:.{digits}g}"))(
            table
        ).tolist()
        for name, table, digits in [("values", runs.mean(axis=0), 10), ("noise", noise, 2)]
    }


if __name__ == "__main__":
    import harlearn as hl

    warnings.simplefilter("ignore")
    version = hl.AR().__getstate__()["_harlearn_format"]
    models = {k: pickle.loads(v[0]) for k, v in read(f"format_{version}.pickle.gz").items()}
    table = {name: recorded(model) for name, model in models.items() if hasattr(model, "forecast")}
    with gzip.open(FOLDER / f"forecasts_{version}.json.gz", "xt") as file:
        json.dump(table, file)
