"""Search a pipeline on monthly airline passengers, then forecast a year with intervals."""

import warnings

import pandas as pd
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sktime.datasets import load_airline

from harlearn import HAR, LogDifference, make_pipeline
from harlearn.exceptions import NonStationaryWarning
from harlearn.metrics import mae

# On its shortest training fold a candidate may be explosive; the search scores it all the same.
warnings.filterwarnings("ignore", category=NonStationaryWarning)

passengers = load_airline()
train, test = passengers[:"1958"], passengers["1959":]

model = make_pipeline(LogDifference(), HAR())
grid = {
    "logdifference__lag": [1, 12],
    "har__lags": [(1,), (1, 2), (1, 2, 11, 12)],
    "har__errors": ["normal", "two-piece-t"],
}
search = GridSearchCV(model, grid, cv=TimeSeriesSplit(4, test_size=12)).fit(train)
best = search.best_estimator_
print(f"Best model: {search.best_params_}\n\n{best.summary()}\n")

print("Held-out mean absolute error, one month ahead, in thousands of passengers")
print(f"  best model             {mae(test, best.predict(test)):6.2f}")
print(f"  naive (last month)     {mae(test, passengers.shift(1)['1959':]):6.2f}")
print(f"  naive (a year before)  {mae(test, passengers.shift(12)['1959':]):6.2f}\n")

best.update(test)
lower, upper = best.forecast_interval(12, coverage=0.95)
print("Forecast with 95% intervals")
print(pd.DataFrame({"forecast": best.forecast(12), "lower": lower, "upper": upper}).round())
