"""Real data to try the models on."""

from harlearn.datasets._korea import fetch_korea_covid, korea_provinces

__all__ = ["fetch_korea_covid", "korea_provinces"]
