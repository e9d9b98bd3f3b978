"""Forecast monthly airline passengers in one line, then see if a searched pipeline does better."""

import warnings

from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sktime.datasets import load_airline

from harlearn import HAR, AutoForecaster, LogDifference, Naive, make_pipeline
from harlearn.exceptions import NonStationaryWarning
from harlearn.model_selection import backtest, leaderboard

passengers = load_airline().rename("passengers")
model = AutoForecaster().fit(passengers)
table = model.forecast_table(12).to_string(index=False, float_format="{:.0f}".format)
print(f"{model.summary()}\n\n{table}\n")

# On its shortest training fold a candidate may be explosive; the search scores it all the same.
warnings.filterwarnings("ignore", category=NonStationaryWarning)
grid = {
    "logdifference__lag": [1, 12],
    "har__lags": [(1,), (1, 2), (1, 2, 11, 12)],
    "har__errors": ["normal", "two-piece-t"],
}
pipeline = make_pipeline(LogDifference(), HAR())
search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(4, test_size=12)).fit(passengers[:"1958"])
print("Best model of the search:", *search.best_params_.items(), "", sep="\n  ")

models = {
    "auto": AutoForecaster(),
    "searched": search.best_estimator_,
    "naive (last month)": Naive(),
    "naive (a year before)": Naive(season_length=12),
}
results = backtest(models, passengers, "1958-12", horizons=3, refit_every=12, progress=False)
print("One to three months ahead over 1959 and 1960, in thousands of passengers")
ranks = leaderboard(results, baseline="naive (last month)")
print(ranks[["wis", "relative_wis", "mae", "coverage", "p_value"]].round(2).to_string())
