"""What ForecastRegressor adds to its model's own time, on the whole orange-juice table."""

from functools import partial

import harlearn as hl
from benchmarks import data
from benchmarks.report import duration, table
from benchmarks.timing import in_turns

KEYS = ["store", "brand"]
DRIVERS = ["price", "deal", "feature"]


def on_its_own(model, sales):
    X = hl.long_to_wide(sales, "week", KEYS, ["units", *DRIVERS])
    model.fit(X[:-4]).forecast(4, X[-4:])


def as_a_regressor(model, past, units, plan):
    hl.ForecastRegressor(model, "week", KEYS).fit(past, units).predict(plan)


def run():
    sales = data.read("orange_juice", ".csv.gz")
    is_past = sales["week"] <= sales["week"].max() - 4
    features = sales.drop(columns="units")
    given = features[is_past], sales["units"][is_past], features[~is_past]
    rows = []
    for kind in (hl.PanelHAR, hl.DirectHAR, hl.AR, hl.AutoForecaster):
        model = kind(exog=DRIVERS, progress=False)
        calls = partial(on_its_own, model, sales), partial(as_a_regressor, model, *given)
        own, wrapped = in_turns(*calls)
        rows.append(
            {
                "Model": kind.__name__,
                "With `long_to_wide`": duration(own),
                "In `ForecastRegressor`": duration(wrapped),
                "Added": f"{wrapped / own - 1:.0%}",
            }
        )
    return table(rows)
