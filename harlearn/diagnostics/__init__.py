"""Look at a series before fitting it. Afterwards, test the model and watch for outbreaks."""

from harlearn.diagnostics._alarms import alarms
from harlearn.diagnostics._change_point import ChangePoint, cusum, cusum_change_point
from harlearn.diagnostics._coefficients import RestrictionTest, likelihood_ratio_test, wald_test
from harlearn.diagnostics._correlation import PortmanteauTest, acf, ljung_box, pacf
from harlearn.diagnostics._distribution import dispersion_index, msd, zero_inflation_index
from harlearn.diagnostics._effects import covariate_effects
from harlearn.diagnostics._exceedances import ExceedanceTest, exceedance_test
from harlearn.diagnostics._interventions import InterventionTest, intervention_test
from harlearn.diagnostics._space_time import space_time_portmanteau, stacf, stpacf

__all__ = [
    "ChangePoint",
    "ExceedanceTest",
    "InterventionTest",
    "PortmanteauTest",
    "RestrictionTest",
    "acf",
    "alarms",
    "covariate_effects",
    "cusum",
    "cusum_change_point",
    "dispersion_index",
    "exceedance_test",
    "intervention_test",
    "likelihood_ratio_test",
    "ljung_box",
    "msd",
    "pacf",
    "space_time_portmanteau",
    "stacf",
    "stpacf",
    "wald_test",
    "zero_inflation_index",
]
