"""The data sets and their held-out parts."""

from dataclasses import dataclass

import pandas as pd

from benchmarks import data
from harlearn import Geography, metrics
from harlearn.datasets import fetch_korea_covid, korea_provinces

HORIZONS = (1, 4)
LEVELS = metrics.WIS_LEVELS


@dataclass(frozen=True)
class Task:
    name: str
    X: pd.DataFrame
    n_test: int
    #: Steps in a season; 1 if there is none.
    season: int
    geography: Geography | None = None
    is_counts: bool = True

    @property
    def n_train(self):
        return len(self.X) - self.n_test

    @property
    def origins(self):
        """Each is the number of rows seen."""
        return range(self.n_train, len(self.X) - HORIZONS[-1] + 1)


def tasks():
    def daily(totals):
        # Later rows hold a large revision. Peers take no missing values, so small ones become 0.
        return totals.diff()["2020-03-01":"2023-05-31"].clip(lower=0)

    national = daily(fetch_korea_covid()[["confirmed", "death"]])
    regional = fetch_korea_covid(by_region=True).groupby(["date", "province"])["confirmed"].sum()
    korea, (chickenpox, hungary) = korea_provinces(), data.chickenpox()
    return [
        Task("Campylobacter, Quebec", data.read("campylobacter_quebec")[["cases"]], 39, 13),
        Task("E. coli, North Rhine-Westphalia", data.read("ecoli_nrw")[["cases"]], 104, 52),
        Task("Measles, North Rhine-Westphalia", data.read("measles_nrw")[["cases"]], 104, 52),
        Task("Chickenpox, Hungarian counties", chickenpox, 104, 52, hungary),
        Task("COVID-19 cases, Korea, daily", national[["confirmed"]], 180, 7),
        Task("COVID-19 deaths, Korea, daily", national[["death"]], 180, 7),
        Task(
            "COVID-19 cases, Korean regions, daily",
            daily(regional.unstack()[list(korea.sites)]),
            180,
            7,
            korea,
        ),
        Task("COVID-19 cases, Korean regions, weekly", data.korean_weeks(), 40, 52, korea),
        Task(
            "S&P 500 realized variance",
            data.realized_variance().to_frame(),
            500,
            1,
            is_counts=False,
        ),
    ]
