"""Small simulated hubs."""

import numpy as np
import pandas as pd

from harlearn.hubs import Vintages
from harlearn.metrics import WIS_LEVELS

WEEKS = pd.date_range("2024-01-06", periods=40, freq="W-SAT", name="date")
DELAY = pd.Timedelta(days=4)


def truth(size=1000, sites=("01", "02", "06"), dates=WEEKS):
    rng = np.random.default_rng(0)
    walks = np.exp(rng.normal(0, 0.05, (len(dates), len(sites))).cumsum(axis=0))
    return pd.DataFrame(rng.poisson(size * walks) * 1.0, dates, pd.Index(sites, name="site"))


def releases(X, shares=(), noise=0.0, ends=None):
    """Whole vintages. The newest rows are reported at these shares: one, or one for each site."""
    rng = np.random.default_rng(1)
    tables = []
    for end in ends or range(8, len(X) + 1):
        seen = X[:end].copy()
        for age, share in enumerate(shares):
            seen.iloc[-1 - age] *= share * np.exp(rng.normal(0, noise, X.shape[1]))
        seen = seen.round() if (X % 1 == 0).all(axis=None) else seen
        long = seen.melt(ignore_index=False).reset_index()
        tables.append(long.assign(as_of=X.index[end - 1] + DELAY))
    return pd.concat(tables, ignore_index=True)


def vintages(table, **settings):
    return Vintages(table, "date", "site", "value", **settings)


def tasks():
    """Laid out as the CDC's hubs are."""

    def optional(*values):
        return {"required": None, "optional": list(values)}

    weeks = pd.date_range(WEEKS[0], periods=50, freq="7D").strftime("%Y-%m-%d")
    ids = {
        "reference_date": optional(*weeks),
        "location": optional("US", "01", "02", "06"),
        "horizon": optional(-1, 0, 1, 2, 3),
        "target_end_date": optional(*weeks),
        "target": optional("cases", "visits"),
    }
    samples = {"type": "character", "max_length": 6, "compound_taskid_set": ["location", "target"]}
    samples |= {"min_samples_per_task": 20, "max_samples_per_task": 20}
    outputs = {
        "quantile": {"output_type_id": {"required": list(WIS_LEVELS)}},
        "sample": {"output_type_id_params": samples},
    }
    for output in outputs.values():
        output |= {"is_required": False, "value": {"type": "double", "minimum": 0}}
    about = [
        {"target_id": name, "target_units": units, "time_unit": "week"}
        for name, units in {"cases": "count", "visits": "proportion"}.items()
    ]
    task = {"task_ids": ids, "output_type": outputs, "target_metadata": about}
    rounds = [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}]
    return {"rounds": rounds, "derived_task_ids": ["target_end_date"]}


def task_of(config):
    return config["rounds"][0]["model_tasks"][0]
