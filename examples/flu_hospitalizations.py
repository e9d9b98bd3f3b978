"""From a long table of weekly flu admissions to a forecast hub submission, with a chart.

    python examples/flu_hospitalizations.py [table.csv] [output folder] [tasks.json]

The table has the columns date, location and value, and as_of if it holds earlier versions too. By
default it is the CDC FluSight hub's data as published by 2025-01-11, from the folder that
HARLEARN_DATA names, or else simulated. Given the hub's tasks.json, the submission is checked.
"""

import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from harlearn import AutoForecaster
from harlearn.hubs import Vintages, to_hubverse
from harlearn.plotting import plot_forecast, plot_revisions

FLUSIGHT = Path(os.environ.get("HARLEARN_DATA", ".")) / "flusight"


def simulated():
    """Each week is first reported a tenth too low."""
    rng, weeks = np.random.default_rng(0), pd.date_range("2022-02-05", "2025-01-04", freq="W-SAT")
    wave = (
        2 * np.cos(2 * np.pi * weeks.day_of_year.to_numpy() / 365)
        + rng.normal(0, 0.1, len(weeks)).cumsum()
    )
    rates = np.exp(wave[:, None] + rng.normal(3, 1, 10))
    wide = pd.DataFrame(rng.poisson(rates), weeks.rename("date"), [f"{n:02}" for n in range(1, 11)])
    final = wide.melt(var_name="location", ignore_index=False).reset_index()
    first = final.assign(as_of=final["date"], value=rng.binomial(final["value"], 0.9))
    final["as_of"] = final["date"] + pd.Timedelta(weeks=1)
    return pd.concat([first, final[final["as_of"] <= weeks[-1]]])


def load(path):
    if path:
        table = pd.read_csv(path, dtype={"location": str}).query("location != 'US'")
        return table if "as_of" in table else table.assign(as_of=pd.Timestamp.today())
    if not FLUSIGHT.is_dir():
        print("No FluSight data was found, so these admissions are SIMULATED.\n")
        return simulated()
    table = pd.read_csv(FLUSIGHT / "vintages.csv.gz").rename(columns={"reference_date": "as_of"})
    codes = pd.read_csv(FLUSIGHT / "populations.csv", dtype=str).set_index("location")["fips"]
    table["location"] = table["location"].map(codes)  # the hub wants FIPS codes
    return table.query("as_of <= '2025-01-11'")


def main(path=None, folder="figures", tasks=None):
    vintages = Vintages(load(path), "date", "location", "value", complete=True)
    admissions = vintages.latest
    model = AutoForecaster().fit(admissions)
    date = admissions.index[-1] + pd.Timedelta(weeks=1)
    forecast = model.forecast_distribution(4)
    rows = to_hubverse(forecast, date, "wk inc flu hosp", tasks=tasks, total="US")
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    name = f"{date.date()}-harlearn-auto"
    rows.to_csv(folder / f"{name}.csv", index=False)

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(15, 4), layout="constrained")
    plot_forecast(model, 4, groups={"US": "total"}, history=70, ax=left)
    largest = admissions.sum().idxmax()
    plot_forecast(model, 4, series=largest, history=70, ax=middle).set(ylabel=f"location {largest}")
    plot_revisions(vintages, ax=right)
    figure.savefig(folder / f"{name}.png")
    plt.close(figure)

    national = rows.query("location == 'US' and output_type_id in [0.025, 0.5, 0.975]")
    print(f"{model.summary()}\n\n{national.to_string(index=False)}")
    print(f"\nWrote {len(rows):,} rows and a chart, as {name}.csv and .png in {folder}")


if __name__ == "__main__":
    main(*sys.argv[1:])
