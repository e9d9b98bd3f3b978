"""The data sets, and the origins that each is forecast from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks import data
from harlearn import Geography, metrics
from harlearn.datasets import fetch_korea_covid, korea_provinces
from harlearn.hubs import Vintages

HORIZON = 4
LEVELS = np.array(metrics.WIS_LEVELS)
BASELINE = "The hub's baseline"
ENSEMBLE = "The hub's ensemble"


@dataclass(frozen=True)
class Task:
    name: str
    #: What was known at each origin.
    pasts: list[pd.DataFrame]
    #: Origins x steps x series; NaN where a cell is not scored.
    observed: np.ndarray
    #: Steps in a season, for the peers; 1 if there is none.
    season: int
    #: Rows between origins.
    spacing: int = 1
    geography: Geography | None = None
    is_counts: bool = True
    #: The WIS of forecasts made elsewhere, shaped like `observed`.
    published: dict[str, np.ndarray] | None = None
    #: As `pasts`, with the last rows completed.
    completed: list[pd.DataFrame] | None = None

    @property
    def baseline(self):
        return BASELINE if self.published else "Naive"


def rolling(name, X, n_origins, spacing, season, **options):
    """The last origin leaves just enough rows to score."""
    ends = len(X) - HORIZON - spacing * np.arange(n_origins)[::-1]
    observed = np.array([X.iloc[end : end + HORIZON] for end in ends], float)
    return Task(name, [X.iloc[:end] for end in ends], observed, season, spacing, **options)


def dated(X, first, days):
    """Some files number their rows. Only the spacing of these dates is used."""
    return X.set_axis(pd.date_range(first, periods=len(X), freq=f"{days}D"))


def hub_task(name, hub, prefix, vintages, truth, **options):
    """`hub` has the teams' WIS. Only cells with the hub's baseline and ensemble are scored."""
    as_of = hub.groupby("reference_date")["as_of"].first()
    hub = hub.pivot_table("wis", ["reference_date", "horizon", "location"], "model")
    hub = hub.rename(columns=lambda model: model.replace(f"{prefix}-", "The hub's "))
    hub = hub.dropna(subset=[BASELINE, ENSEMBLE])
    dates = hub.index.unique("reference_date")
    sites = sorted(hub.index.unique("location"))
    cells = hub.reindex(pd.MultiIndex.from_product([dates, range(HORIZON), sites]))
    wis = {model: cells[model].to_numpy().reshape(len(dates), HORIZON, -1) for model in hub}
    weeks = [pd.date_range(date, periods=HORIZON, freq="7D") for date in dates]
    observed = np.array([truth.reindex(index)[sites] for index in weeks], float)
    observed[np.isnan(wis[BASELINE])] = np.nan
    pasts, completed = (
        [vintages.at(as_of[date], complete).reindex(columns=sites) for date in dates]
        for complete in (False, True)
    )
    return Task(name, pasts, observed, 52, published=wis, completed=completed, **options)


def flusight():
    """Each season from the data as published."""
    table = data.read("flusight/vintages", ".csv.gz")
    vintages = Vintages(table, "date", "location", "value", as_of="reference_date")
    truth = data.read("flusight/truth", index_col=0, parse_dates=True)
    hub = data.read("flusight/hub_wis", ".csv.gz", parse_dates=["reference_date"])
    hub["as_of"] = hub["reference_date"]
    borders = Geography.from_edges(data.read("flusight/borders"), sorted(truth.columns))
    is_first = hub["reference_date"] < "2024-08"
    for name, own in {"Flu 2023-24": hub[is_first], "Flu 2024-25": hub[~is_first]}.items():
        yield hub_task(name, own, "FluSight", vintages, truth, geography=borders)


def covid_hub():
    dated = {"parse_dates": ["reference_date", "as_of"], "dtype": {"location": str}}
    hub = data.read("covidhub/hub_wis", ".csv.gz", **dated).groupby("target")
    names = {"wk inc covid hosp": "admissions", "wk inc covid prop ed visits": "visits"}
    for target, vintages in data.covid_vintages().items():
        yield hub_task(
            f"COVID-19 {names[target]}",
            hub.get_group(target),
            "CovidHub",
            vintages,
            vintages.observed,
            is_counts=names[target] == "admissions",
        )


def reference_sets():
    def read(name, every=1, **options):
        return data.read(name, index_col=0, **options).dropna(axis=1).iloc[:, ::every]

    yield rolling("Dengue, San Juan", dated(read("dengue_san_juan"), "1990", 7), 78, 4, 52)
    yield rolling("Norovirus, Berlin", dated(read("norovirus_berlin"), "2011", 7), 26, 4, 52)
    yield rolling("Measles, UK towns", dated(read("measles_uk_towns"), "1944", 14), 26, 4, 26)
    yield rolling("Hospital products", read("hospital", 16, parse_dates=True), 6, 3, 12)
    yield rolling("Car parts", read("carparts", 40, parse_dates=True), 6, 2, 12)


def other_sets():
    def daily(totals):
        # Later rows hold a large revision. Peers take no missing values, so small ones become 0.
        return totals.diff()["2020-03-01":"2023-05-31"].clip(lower=0)

    def cases(name, first, days):
        return dated(data.read(name)[["cases"]], first, days)

    national = daily(fetch_korea_covid()[["confirmed", "death"]])
    regional = fetch_korea_covid(by_region=True).groupby(["date", "province"])["confirmed"].sum()
    korea, (chickenpox, hungary) = korea_provinces(), data.chickenpox()
    regions = daily(regional.unstack()[list(korea.sites)])
    yield rolling("Campylobacter, Quebec", cases("campylobacter_quebec", "1990", 28), 36, 1, 13)
    yield rolling("E. coli, North Rhine-Westphalia", cases("ecoli_nrw", "2001", 7), 101, 1, 52)
    yield rolling("Measles, North Rhine-Westphalia", cases("measles_nrw", "2001", 7), 101, 1, 52)
    yield rolling("Chickenpox, Hungary", chickenpox, 26, 4, 52, geography=hungary)
    yield rolling("COVID-19 cases, Korea, daily", national[["confirmed"]], 45, 4, 7)
    yield rolling("COVID-19 deaths, Korea, daily", national[["death"]], 45, 4, 7)
    yield rolling("COVID-19, Korean regions, daily", regions, 23, 8, 7, geography=korea)
    yield rolling(
        "COVID-19, Korean regions, weekly", data.korean_weeks(), 37, 1, 52, geography=korea
    )
    yield rolling(
        "S&P 500 realized variance", data.realized_variance().to_frame(), 56, 9, 1, is_counts=False
    )


def tasks():
    return [*flusight(), *covid_hub(), *reference_sets(), *other_sets()]
