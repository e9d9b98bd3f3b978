"""A bivariate HAR for daily COVID-19 cases and deaths in Korea, after Hwang and Yu (2021).

Data: KCDC, compiled by Coronaboard (coronaboard.kr).
"""

from itertools import pairwise

import pandas as pd
from _figures import panels, save

from harlearn import VarianceStabilizer, VectorHAR, make_pipeline, metrics
from harlearn.datasets import fetch_korea_covid
from harlearn.diagnostics import likelihood_ratio_test
from harlearn.model_selection import model_table
from harlearn.plotting import plot_forecast

daily = fetch_korea_covid()[["confirmed", "death"]].diff()
train, test = daily["2020-03-08":"2021-04-30"], daily["2021-05-01":"2021-06-25"]

orders = [(1,), (1, 7), (1, 7, 14), (1, 7, 14, 21)]
candidates = [{"confirmed": first, "death": second} for first in orders for second in orders]
table = VectorHAR().select_lags(train, candidates)
shown = table.assign(lags=[f"{len(c['confirmed'])}, {len(c['death'])}" for c in table["lags"]])
print(f"Orders (cases, deaths), best BIC first\n{shown.round(3).to_string(index=False)}\n")

# Each fit leaves out the rows that the longest window uses up, so that all cover the same days.
fits = {order: VectorHAR(order).fit(train[21 - max(order) :]) for order in orders}
print(model_table(fits, "white").round(3).to_string(na_rep=""), end="\n\n")
for small, large in pairwise(orders):
    result = likelihood_ratio_test(fits[small], fits[large], "white")
    print(f"Windows {large} against {small}: p = {result.p_value:.2g}")

lags = table["lags"][0]
model = VectorHAR(lags).fit(train)
print(f"\nShares of the error 14 days ahead\n{model.variance_decomposition(14).round(2)}\n")
for cause, effect in (("confirmed", "death"), ("death", "confirmed")):
    result = model.granger_causality(cause, effect, robust=True)
    print(f"Does {cause} help to predict {effect}? p = {result.p_value:.2g}")

skewed = make_pipeline(VarianceStabilizer("anscombe"), VectorHAR(lags, "two-piece-t")).fit(train)
rows = {}
for name, fitted in (("least squares", model), ("Anscombe, two-piece t", skewed)):
    for horizon in (1, 3, 7, 14):
        predicted = fitted.predict(test, horizon=horizon)
        for series, observed in test.items():
            rows[series, name, horizon] = {
                "RMSE": metrics.rmse(observed, predicted[series]),
                "MAE": metrics.mae(observed, predicted[series]),
                "MAPE (days above 0)": metrics.mape(
                    observed.mask(observed == 0), predicted[series]
                ),
                "RRSE": metrics.rrse(observed, predicted[series]),
            }
errors = pd.DataFrame(rows).T.sort_index().rename_axis(["series", "model", "days ahead"])
print(f"\nForecast errors over {len(test)} held-out days\n{errors.round(3).to_string()}")
print(f"\nA week ahead\n{skewed.forecast_quantiles(7, [0.025, 0.5, 0.975]).round()}")

for ax, series in zip(panels(1, 2), test):
    plot_forecast(skewed, 14, series=series, actual=test, coverages=(0.5, 0.95), ax=ax)
save("cases-and-deaths")
