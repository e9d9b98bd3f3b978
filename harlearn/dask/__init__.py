"""Fit and forecast more series than one machine can hold. It needs the ``dask`` extra."""

from harlearn.dask._tables import forecast_table

__all__ = ["forecast_table"]
