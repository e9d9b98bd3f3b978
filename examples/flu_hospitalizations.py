"""From a long table of weekly flu admissions to a forecast hub submission, with a chart.

    python examples/flu_hospitalizations.py [table.csv] [output folder]

The table has the columns date, location and value. By default it is the CDC FluSight hub's data as
published by 2025-01-11, from the folder that HARLEARN_DATA names, or else simulated.
"""

import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from harlearn import AutoForecaster, long_to_wide
from harlearn.metrics import WIS_LEVELS
from harlearn.plotting import plot_forecast

FLUSIGHT = Path(os.environ.get("HARLEARN_DATA", ".")) / "flusight"


def simulated():
    rng, weeks = np.random.default_rng(0), pd.date_range("2022-02-05", "2025-01-04", freq="W-SAT")
    wave = (
        2 * np.cos(2 * np.pi * weeks.day_of_year.to_numpy() / 365)
        + rng.normal(0, 0.1, len(weeks)).cumsum()
    )
    rates = np.exp(wave[:, None] + rng.normal(3, 1, 10))
    wide = pd.DataFrame(rng.poisson(rates), weeks.rename("date"), [f"{n:02}" for n in range(1, 11)])
    return wide.melt(var_name="location", ignore_index=False).reset_index()


def load(path):
    if path:
        return pd.read_csv(path, dtype={"location": str}).query("location != 'US'")
    if not FLUSIGHT.is_dir():
        print("No FluSight data was found, so these admissions are SIMULATED.\n")
        return simulated()
    table = pd.read_csv(FLUSIGHT / "vintages.csv.gz").query("reference_date <= '2025-01-11'")
    table = table.drop_duplicates(["date", "location"], keep="last")
    codes = pd.read_csv(FLUSIGHT / "populations.csv", dtype=str).set_index("location")["fips"]
    return table.assign(location=table["location"].map(codes))  # the hub wants FIPS codes


def submission(model):
    """The hubverse layout. Horizon 0 is the reference date, one week after the last data."""
    table = model.forecast_table(4, coverage=(), quantiles=WIS_LEVELS, groups={"US": "total"})
    rows = table.drop(columns="forecast").melt(["series", "time", "horizon"], var_name="level")
    columns = {
        "reference_date": table["time"].min().date(),
        "target": "wk inc flu hosp",
        "horizon": rows["horizon"] - 1,
        "target_end_date": rows["time"].dt.date,
        "location": rows["series"],
        "output_type": "quantile",
        "output_type_id": rows["level"].str.removeprefix("q").astype(float),
        "value": rows["value"].astype(int),
    }
    return pd.DataFrame(columns).sort_values(["location", "horizon", "output_type_id"])


def main(path=None, folder="figures"):
    admissions = long_to_wide(load(path), time="date", site="location", value="value")
    model = AutoForecaster().fit(admissions)
    rows, folder = submission(model), Path(folder)
    folder.mkdir(exist_ok=True)
    name = f"{rows['reference_date'].iloc[0]}-harlearn-auto"
    rows.to_csv(folder / f"{name}.csv", index=False)

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
    plot_forecast(model, 4, groups={"US": "total"}, history=70, ax=left)
    largest = admissions.sum().idxmax()
    plot_forecast(model, 4, series=largest, history=70, ax=right).set(ylabel=f"location {largest}")
    figure.savefig(folder / f"{name}.png")
    plt.close(figure)

    national = rows.query("location == 'US' and output_type_id in [0.025, 0.5, 0.975]")
    print(f"{model.summary()}\n\n{national.to_string(index=False)}")
    print(f"\nWrote {len(rows):,} rows and a chart, as {name}.csv and .png in {folder}")


if __name__ == "__main__":
    main(*sys.argv[1:])
