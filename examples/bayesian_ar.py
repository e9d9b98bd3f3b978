"""Ryu and Kim (2014): Bayesian AR with skewed exponential power errors, by both samplers.

An optional argument sets the number of draws; the paper's is 1000. The simulated series are not
the paper's own, so those tables agree only as two samples of 100 would.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.datasets import sunspots

from harlearn import BayesianAR
from harlearn.exceptions import ConvergenceWarning

SEP = "skew-exponential-power"
#: The paper's posterior means and standard deviations.
PAPER = {
    (1, SEP): {
        "lag_1": (0.698, 0.07),
        "variance": (1.191, 0.176),
        "skew": (0.052, 0.168),
        "power": (1.2, 0.12),
    },
    (1, "normal"): {"lag_1": (0.691, 0.073), "variance": (1.062, 0.155)},
    (8, SEP): {
        "lag_1": (0.727, 0.054),
        "variance": (6.085, 0.88),
        "skew": (0.304, 0.191),
        "power": (0.832, 0.062),
    },
    (8, "normal"): {"lag_1": (0.795, 0.061), "variance": (6.933, 1.001)},
    ("sunspots", SEP): {
        "intercept": (15.591, 2.165),
        "lag_1": (1.389, 0.042),
        "lag_2": (-0.701, 0.043),
        "variance": (271.36, 31.694),
        "skew": (0.024, 0.211),
        "power": (1.038, 0.114),
    },
    ("sunspots", "normal"): {
        "intercept": (15.38, 1.72),
        "lag_1": (1.388, 0.045),
        "lag_2": (-0.698, 0.045),
        "variance": (262.885, 23.86),
    },
}
PAPER_P_VALUES = {("sunspots", SEP): "0.531", ("sunspots", "normal"): "0.563"}


def compare(study, series, order, n_draws):
    for errors in (SEP, "normal"):
        table = {
            "paper": {name: f"{m:.3f} ({s:.3f})" for name, (m, s) in PAPER[study, errors].items()}
        }
        table["paper"]["predictive p"] = PAPER_P_VALUES.get((study, errors))
        for sampler in ("sir", "mcmc"):
            model = BayesianAR(
                order, errors, sampler, n_draws, standardize=False, progress=False, random_state=1
            )
            draws = model.fit(series).posterior_.rename(columns={"scale": "variance"})
            draws["variance"] **= 2
            table[sampler] = {name: f"{x.mean():.3f} ({x.std():.3f})" for name, x in draws.items()}
            table[sampler] |= {
                "predictive p": f"{model.posterior_predictive_p_value():.3f}",
                "log-likelihood": f"{model.loglik_:.1f}",
                "effective draws": f"{model.ess_.min():.0f}",
                "trustworthy": model.converged_,
            }
        shown = pd.DataFrame(table).loc[list(table["mcmc"])].fillna("")
        print(f"\n{errors} errors: mean (SD)\n{shown}")


def main(n_draws=1000):
    warnings.filterwarnings("ignore", category=ConvergenceWarning)  # the tables report it instead
    rng = np.random.default_rng(0)
    for shift in (1, 8):
        errors = rng.normal(size=100) + shift * (rng.random(100) < 0.1)
        print(f"\n== AR(1) with coefficient 0.7, and a tenth of the errors shifted by {shift}")
        compare(shift, lfilter([1], [1, -0.7], errors), 1, int(n_draws))
    print("\n== AR(2) on yearly sunspots, 1720 to 1970")
    yearly = sunspots.load_pandas().data.set_index("YEAR")["SUNACTIVITY"].loc[1720:1970]
    compare("sunspots", yearly, 2, int(n_draws))
    print(
        "\nSkew trades off against the intercept, and normal-error candidates never reach along "
        "that ridge.\nSo 'sir' stays near the paper's answer, and 'mcmc' finds the posterior."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
