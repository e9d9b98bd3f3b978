"""A long table of sales in which each series has its own price and promotion."""

import numpy as np
import pandas as pd

import harlearn as hl

WEEKS = pd.date_range("2022-01-03", periods=120, freq="7D", name="week")
KEYS = ["store", "item"]
VALUES = ["units", "price", "promo", "heat"]
LIFTS = {"none": 0.0, "coupon": 0.3, "display": 0.6}


def sales(stores=(7, 3), items=("tea", "jam"), seed=0):
    """The log of the mean falls by 0.8 with each unit of price. Heat is the same everywhere."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([stores, items, WEEKS], names=[*KEYS, "week"])
    table = index.to_frame(index=False)
    table["price"] = rng.uniform(1, 2, len(table))
    table["promo"] = rng.choice(list(LIFTS), len(table), p=[0.6, 0.2, 0.2])
    table["heat"] = np.resize(rng.uniform(0, 1, len(WEEKS)), len(table))
    level = 5.5 - 0.8 * table["price"] + table["promo"].map(LIFTS) + 0.2 * table["heat"]
    return table.assign(units=rng.poisson(np.exp(level.to_numpy(float))))


def wide(table=None, values=VALUES):
    return hl.long_to_wide(sales() if table is None else table, "week", KEYS, list(values))


def alone(table, keys, values=VALUES):
    """One series with its covariates, as plain columns."""
    rows = table.set_index([*KEYS, "week"]).sort_index().loc[keys]
    return rows[list(values)].astype({"units": float})
