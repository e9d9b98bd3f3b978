"""Look at a series before fitting it, and at residuals afterwards."""

from harlearn.diagnostics._change_point import ChangePoint, cusum, cusum_change_point
from harlearn.diagnostics._correlation import PortmanteauTest, acf, ljung_box, pacf
from harlearn.diagnostics._distribution import dispersion_index, msd, zero_inflation_index
from harlearn.diagnostics._exceedances import ExceedanceTest, exceedance_test
from harlearn.diagnostics._space_time import space_time_portmanteau, stacf, stpacf

__all__ = [
    "ChangePoint",
    "ExceedanceTest",
    "PortmanteauTest",
    "acf",
    "cusum",
    "cusum_change_point",
    "dispersion_index",
    "exceedance_test",
    "ljung_box",
    "msd",
    "pacf",
    "space_time_portmanteau",
    "stacf",
    "stpacf",
    "zero_inflation_index",
]
