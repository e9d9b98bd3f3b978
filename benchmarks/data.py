"""The real series, from the folder that HARLEARN_DATA names."""

import os
from pathlib import Path

import pandas as pd

from harlearn import Geography
from harlearn.hubs import Vintages


def path(name):
    found = Path(os.environ.get("HARLEARN_DATA", ".")) / name
    if not found.is_file():
        raise SystemExit(f"The benchmarks need {found.name}: set HARLEARN_DATA to its folder.")
    return found


def read(name, ending=".csv", **options):
    return pd.read_csv(path(name + ending), **options)


def realized_variance():
    return read("sp500_realized", index_col="date", parse_dates=True)["rv"]


def chickenpox():
    counts = read("hungary_chickenpox", index_col=0, parse_dates=True, date_format="%d/%m/%Y")
    return counts, Geography.from_edges(read("hungary_county_borders"), sites=counts.columns)


def korean_weeks():
    return read("korea_covid_weekly_8_regions", index_col=0, parse_dates=True)


def covid_vintages():
    """For each of the hub's targets."""
    table = pd.read_parquet(path("covidhub/time-series.parquet"))
    return {
        target: Vintages(own, "target_end_date", "location", "observation")
        for target, own in table.groupby("target")
    }
