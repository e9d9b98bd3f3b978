"""Which presample rule forecasts better? This backtest sets INGARCH's default."""

import numpy as np
import pandas as pd

import harlearn as hl
from benchmarks import data
from benchmarks.report import table
from harlearn.datasets import fetch_korea_covid
from harlearn.model_selection import backtest


def growing(n_series=20):
    """Counts that start near zero and grow 3% a step."""
    rate = 0.2 * 1.03 ** np.arange(250)[:, None] * np.ones(n_series)
    return np.random.default_rng(0).negative_binomial(10, 10 / (10 + rate))


def run():
    series = {
        "Campylobacter": data.read("campylobacter_quebec")["cases"],
        "E. coli": data.read("ecoli_nrw")["cases"],
        "Measles": data.read("measles_nrw")["cases"],
        "Chickenpox, Budapest": data.chickenpox()[0]["BUDAPEST"],
        "Korean daily cases in 2020 (from near zero)": fetch_korea_covid()["confirmed"].diff()[
            1:346
        ],
        "Korean weekly cases, 8 regions": data.korean_weeks(),
        "Simulated growth from near zero": pd.DataFrame(growing()),
    }
    rows = []
    for name, counts in series.items():
        rows.append({"Series": name})
        for presample in ("first", "marginal"):
            model = hl.INGARCH(family="negative-binomial", presample=presample, progress=False)
            results = backtest(model, counts, 30, (1, 4), step=4, n_paths=4000, progress=False)
            for horizon, score in results.groupby("horizon")["crps"].mean().items():
                rows[-1][f"{presample}, {horizon} ahead"] = f"{score:,.2f}"
    return table(rows)
