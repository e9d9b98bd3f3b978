"""Forecast each store's sales of each brand from its own prices and promotions.

Run it as `python examples/store_sales.py [file]`. The file is a long table with the columns store,
brand, week, units, price, deal and feature. Without one, the sales are simulated.
"""

import sys

import numpy as np
import pandas as pd
from _figures import panels, save
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from harlearn import PanelHAR, VarianceStabilizer, long_to_wide, make_pipeline
from harlearn.plotting import plot_forecast

COVARIATES = ["price", "deal", "feature"]


def simulated_sales():
    """A brand's promotions run in all stores at once. Some weeks of some stores have no row."""
    rng = np.random.default_rng(0)
    shape = (12, 5, 120)
    deal = np.broadcast_to(rng.random(shape[1:]) < 0.3, shape)
    feature = deal & (rng.random(shape[1:]) < 0.5)
    price = rng.uniform(2.5, 4, (*shape[:2], 1)) * (1 - deal * rng.uniform(0.05, 0.3, shape))
    level = rng.normal(7.5, 0.4, (*shape[:2], 1)) + rng.normal(0, 0.03, shape).cumsum(axis=2)
    mean = np.exp(level - 0.9 * price + 0.1 * deal + 0.4 * feature + rng.normal(0, 0.15, shape))
    index = pd.MultiIndex.from_product(
        [range(1, size + 1) for size in shape], names=["store", "brand", "week"]
    )
    columns = {"units": rng.poisson(mean) + 1, "price": price, "deal": deal, "feature": feature}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return table.sample(frac=0.98, random_state=0).sort_index().reset_index()


sales = pd.read_csv(sys.argv[1]) if len(sys.argv) > 1 else simulated_sales()
print(f"{len(sales):,} rows of {'sales' if len(sys.argv) > 1 else 'SIMULATED sales'}")
X = long_to_wide(sales, "week", ["store", "brand"], ["units", *COVARIATES])
past, future = X.iloc[:-4], X.iloc[-4:]

log = VarianceStabilizer("log", columns="units")
pipeline = make_pipeline(log, PanelHAR(exog=COVARIATES), point="mean")
grid = {"panelhar__lags": [(1,), (1, 2, 4), (1, 4, 13)], "panelhar__pooling": [0.2, 0.5, 0.9]}
search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(3, test_size=4)).fit(past)
print(f"Best of the search: {search.best_params_}\n")

model = search.best_estimator_
table = model.forecast_table(4, 0.9, exog=future, groups="store")
print("Totals by store")
print(table[table["brand"].isna()].head(8).round().to_string(index=False))

store, brand = X["units"].columns[0]
for ax, series in zip(panels(1, 2), [(store, brand), f"store={store}"]):
    plot_forecast(
        model,
        4,
        exog=future,
        actual=future,
        groups="store",
        series=series,
        ax=ax,
        coverages=[0.9],
        history=20,
    )
save("store_sales")
