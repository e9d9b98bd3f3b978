"""A small long table of sales, with a known effect of price and of promotion."""

import numpy as np
import pandas as pd

import harlearn as hl

KEYS = ["store", "item"]
WEEKS = pd.date_range("2023-01-02", periods=70, freq="7D")


def sales(n_stores=3, seed=0):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(n_stores), ["jam", "tea"], WEEKS])
    table = index.to_frame(index=False, name=[*KEYS, "week"])
    table["price"] = rng.uniform(2, 3, len(table))
    table["promo"] = rng.choice(["none", "display"], len(table), p=[0.8, 0.2])
    mean = 500 - 100 * table["price"] + 60 * (table["promo"] == "display") + 30 * table["store"]
    return table.assign(units=mean + rng.normal(0, 5, len(table)))


def wide(table, values=("units", "price", "promo")):
    return hl.long_to_wide(table, "week", KEYS, list(values))
