"""Korean COVID-19 counts, and the geography of the mainland provinces."""

import io
import os

import pandas as pd

from harlearn._core.validation import check_flag, check_number
from harlearn.datasets._download import RemoteFile, read_file
from harlearn.geography import Geography

_SOURCE = (
    "https://raw.githubusercontent.com/jooeungen/coronaboard_kr/"
    "93043929989e19aa9e7ad60792ec187cca8e8ac7/"
)
NATIONAL = RemoteFile(
    "korea_covid_daily.csv",
    _SOURCE + "kr_daily.csv",
    "d493a7fe9dd96971eb639535703a5422c9c3739baf08ffa1fed16c98da1c0f83",
)
REGIONAL = RemoteFile(
    "korea_covid_regional.csv",
    _SOURCE + "kr_regional_daily.csv",
    "76fe68606ba2b17b8b267279e83c864735fc3de85e9d509ef6e3adf2dee74903",
)

#: Each region's neighbours, population share, office city, and the areas that it takes in.
_PROVINCES = {
    "Gyeonggi": ("Gangwon Chungnam Chungbuk", 0.4869, (37.27, 127.01), "경기 서울 인천"),
    "Gangwon": ("Gyeonggi Chungbuk Gyeongbuk", 0.0314, (37.88, 127.73), "강원"),
    "Chungnam": ("Gyeonggi Chungbuk Jeonbuk", 0.0714, (36.33, 127.42), "충남 대전 세종"),
    "Chungbuk": ("Gyeonggi Gangwon Chungnam Jeonbuk Gyeongbuk", 0.0312, (36.64, 127.49), "충북"),
    "Jeonbuk": ("Chungnam Chungbuk Jeonnam Gyeongbuk Gyeongnam", 0.0382, (35.82, 127.11), "전북"),
    "Jeonnam": ("Jeonbuk Gyeongnam", 0.0692, (34.82, 126.46), "전남 광주"),
    "Gyeongbuk": ("Gangwon Chungbuk Jeonbuk Gyeongnam", 0.1086, (35.89, 128.60), "경북 대구"),
    "Gyeongnam": ("Jeonbuk Jeonnam Gyeongbuk", 0.1631, (35.24, 128.69), "경남 부산 울산"),
}


def fetch_korea_covid(
    by_region: bool = False,
    *,
    data_home: str | os.PathLike[str] | None = None,
    download_if_missing: bool = True,
    timeout: float = 60.0,
) -> pd.DataFrame:
    """Return daily cumulative COVID-19 counts for South Korea, 2020 to 2023, as published.

    The data is from the KCDC, compiled by Coronaboard (coronaboard.kr), and is free to use with
    that credit. Early 2020 has flat days, and the totals were revised down on 2023-09-01.

    Parameters
    ----------
    by_region : bool, default False
        Return a long table by area instead of national totals.
    data_home : path, optional
        The cache folder; by default ``~/harlearn_data``. The folder named by the environment
        variable ``HARLEARN_DATA`` is searched first, and never written to.
    download_if_missing : bool, default True
        If False, a missing file is an error.
    timeout : float, default 60
        Seconds after which a download is given up.

    Returns
    -------
    DataFrame
        Indexed by date, with ``confirmed``, ``death`` and ``released``. The national table adds
        ``tested``, ``negative`` and ``critical``. The regional one adds ``region`` (its Korean
        name) and ``province`` (its site in `korea_provinces`; missing for Jeju and quarantine).
    """
    remote = REGIONAL if check_flag("by_region", by_region) else NATIONAL
    timeout = check_number("timeout", timeout, above=0)
    table = pd.read_csv(io.BytesIO(read_file(remote, data_home, download_if_missing, timeout)))
    table["date"] = pd.to_datetime(table["date"].astype(str), format="%Y%m%d")
    if by_region:
        merged = {area: name for name, row in _PROVINCES.items() for area in row[3].split()}
        table.insert(2, "province", table["region"].map(merged))
    return table.set_index("date")


def korea_provinces() -> Geography:
    """Return the eight mainland regions of South Korea used by Lee, Ju and Lee (2017).

    Cities are merged into the province around them. The populations are shares, solved from the
    paper's weight matrix, and the coordinates are approximate positions of the office cities.

    Returns
    -------
    Geography
        With populations and coordinates.

    Examples
    --------
    >>> from harlearn.datasets import korea_provinces
    >>> korea_provinces().neighbors["Jeonnam"]
    ['Jeonbuk', 'Gyeongnam']
    """
    return Geography(
        {name: row[0].split() for name, row in _PROVINCES.items()},
        population={name: row[1] for name, row in _PROVINCES.items()},
        coordinates={name: row[2] for name, row in _PROVINCES.items()},
    )
