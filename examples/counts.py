"""Choose among INGARCH models for real counts with many zeros.

It follows the steps of the case study "Integer-Valued GARCH Models for Count Time Series", whose
rubella counts are not available. Data: monthly prescriptions of immune sera in Australia, 1991 to
2008, from the Pharmaceutical Benefits Scheme, as sktime ships them.
"""

import pandas as pd
from _figures import panels, save
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sktime.datasets import load_PBS_dataset

from harlearn import INGARCH, diagnostics, plotting
from harlearn.distributions import COUNT_FAMILIES
from harlearn.exceptions import collected_warnings
from harlearn.model_selection import model_table

ORDERS = {"INARCH(1)": 0, "INGARCH(1, 1)": 1}

counts = load_PBS_dataset()
print(f"{len(counts)} months; mean {counts.mean():.2f}; {(counts == 0).mean():.0%} zeros")
print(f"Dispersion index {diagnostics.dispersion_index(counts):.2f} (Poisson: 1)")
print(f"Zero-inflation index {diagnostics.zero_inflation_index(counts):.2f} (Poisson: 0)")
over_time, left, right = panels(1, 3)
counts.plot(ax=over_time, ylabel="prescriptions")
plotting.plot_acf(counts, ax=left)
plotting.plot_pacf(counts, ax=right)
save("counts-figures-3-1-to-3-3")

for name, mean_lags in ORDERS.items():
    models = {f: INGARCH(mean_lags=mean_lags, family=f).fit(counts) for f in COUNT_FAMILIES}
    with collected_warnings():  # an estimate on a bound has a blank standard error
        table = model_table(models).rename(columns=lambda f: f.replace("negative-binomial", "NB"))
    print(f"\n{name}\n{table.round(3).to_string(na_rep='')}")
    for family in ("negative-binomial", "zero-inflated-poisson"):
        test = diagnostics.likelihood_ratio_test(models["poisson"], models[family])
        print(f"{family} against the Poisson: p = {test.p_value:.2g}")

by_size = {}
for name, mean_lags in ORDERS.items():
    for size in range(1, 6):
        model = INGARCH(mean_lags=mean_lags, family="negative-binomial", size=size).fit(counts)
        by_size.setdefault((name, "AIC"), {})[size] = model.aic_
        by_size.setdefault((name, "BIC"), {})[size] = model.bic_
print(f"\nNegative binomial with its size fixed\n{pd.DataFrame(by_size).T.round(1)}")

grid = {"family": list(COUNT_FAMILIES), "obs_lags": [1, 2, (1, 12)], "mean_lags": [0, 1]}
search = GridSearchCV(INGARCH(), grid, cv=TimeSeriesSplit(4, test_size=24)).fit(counts)
best = search.best_estimator_
print(f"\nChosen by out-of-sample log score\n{best.summary()}")
print(f"\nLjung-Box p of the Pearson residuals: {diagnostics.ljung_box(best).p_value:.2f}")
print(f"\nForecast quantiles\n{best.forecast_quantiles(6, [0.5, 0.9, 0.99])}")
