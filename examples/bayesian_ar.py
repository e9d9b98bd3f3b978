"""Ryu and Kim (2014): Bayesian AR with skewed exponential power errors, by both samplers.

An optional argument sets the number of draws; the paper's is 1000. The simulated series are not
the paper's own, so those tables agree only as two samples of 100 would.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from _figures import panels, save
from scipy.signal import lfilter
from statsmodels.datasets import sunspots

from harlearn import BayesianAR
from harlearn.distributions import SkewExponentialPower
from harlearn.exceptions import ConvergenceWarning
from harlearn.model_selection import model_table

SEP = "skew-exponential-power"
#: The paper's posterior means, standard deviations and 95% highest posterior density intervals.
PAPER = {
    (1, SEP): {
        "lag_1": (0.698, 0.07, 0.555, 0.84),
        "variance": (1.191, 0.176, 0.849, 1.541),
        "skew": (0.052, 0.168, -0.286, 0.368),
        "power": (1.2, 0.12, 0.975, 1.445),
    },
    (1, "normal"): {
        "lag_1": (0.691, 0.073, 0.548, 0.835),
        "variance": (1.062, 0.155, 0.776, 1.372),
    },
    (8, SEP): {
        "lag_1": (0.727, 0.054, 0.617, 0.826),
        "variance": (6.085, 0.88, 4.521, 7.912),
        "skew": (0.304, 0.191, -0.027, 0.709),
        "power": (0.832, 0.062, 0.713, 0.952),
    },
    (8, "normal"): {
        "lag_1": (0.795, 0.061, 0.675, 0.919),
        "variance": (6.933, 1.001, 5.096, 8.944),
    },
    ("sunspots", SEP): {
        "intercept": (15.591, 2.165, 11.406, 19.771),
        "lag_1": (1.389, 0.042, 1.306, 1.476),
        "lag_2": (-0.701, 0.043, -0.787, -0.613),
        "variance": (271.36, 31.694, 210.409, 332.389),
        "skew": (0.024, 0.211, -0.397, 0.454),
        "power": (1.038, 0.114, 0.816, 1.265),
    },
    ("sunspots", "normal"): {
        "intercept": (15.38, 1.72, 12.013, 18.801),
        "lag_1": (1.388, 0.045, 1.301, 1.478),
        "lag_2": (-0.698, 0.045, -0.789, -0.61),
        "variance": (262.885, 23.86, 218.291, 310.139),
    },
}
PAPER_P_VALUES = {("sunspots", SEP): "0.531", ("sunspots", "normal"): "0.563"}


def cell(mean, spread, lower, upper):
    return f"{mean:.3f} ({spread:.3f}) [{lower:.3f}, {upper:.3f}]"


def shortest_interval(draws):
    """`model.hpd()` has the scale's, but the paper gives the variance's."""
    draws, inside = np.sort(draws), int(0.95 * len(draws))
    first = np.argmin(draws[inside:] - draws[:-inside])
    return draws[first], draws[first + inside]


def draw_family():
    x, (by_skew, by_power) = np.linspace(-3, 4, 400), panels(1, 2)
    for skew in (0, 0.5, 1, 1.5):
        by_skew.plot(x, SkewExponentialPower(1, skew, 1.3).pdf(x), label=f"skew {skew}")
    for power in (0.8, 1, 1.5, 2):
        by_power.plot(x, SkewExponentialPower(1, 1.3, power).pdf(x), label=f"power {power}")
    for ax, title in ((by_skew, "power 1.3"), (by_power, "skew 1.3")):
        ax.set(title=title, xlabel="error", ylabel="density")
        ax.legend(frameon=False, fontsize="small")
    save("ryu-kim-figure-1-1")


def compare(study, series, order, n_draws):
    fits = {}
    for errors in (SEP, "normal"):
        table = {"paper": {name: cell(*row) for name, row in PAPER[study, errors].items()}}
        table["paper"]["predictive p"] = PAPER_P_VALUES.get((study, errors))
        for sampler in ("sir", "mcmc"):
            model = BayesianAR(
                order, errors, sampler, n_draws, standardize=False, progress=False, random_state=1
            )
            draws = model.fit(series).posterior_.rename(columns={"scale": "variance"})
            fits[f"{errors.replace(SEP, 'skewed')}, {sampler}"] = model
            draws["variance"] **= 2
            table[sampler] = {
                name: cell(x.mean(), x.std(), *shortest_interval(x)) for name, x in draws.items()
            }
            table[sampler] |= {
                "predictive p": f"{model.posterior_predictive_p_value():.3f}",
                "log-likelihood": f"{model.loglik_:.1f}",
                "effective draws": f"{model.ess_.min():.0f}",
                "trustworthy": model.converged_,
            }
        shown = pd.DataFrame(table).loc[list(table["mcmc"])].fillna("")
        print(f"\n{errors} errors: mean (SD) [95% HPD]\n{shown.to_string()}")
    print(f"\nSide by side\n{model_table(fits).round(3).to_string(na_rep='')}")


def main(n_draws=1000):
    warnings.filterwarnings("ignore", category=ConvergenceWarning)  # the tables report it instead
    draw_family()
    rng, axes = np.random.default_rng(0), panels(1, 3)
    for ax, shift in zip(axes, (1, 8)):
        errors = rng.normal(size=100) + shift * (rng.random(100) < 0.1)
        ax.hist(lfilter([1], [1, -0.7], errors), 20, density=True)
        ax.set(xlabel=f"simulated values, shift {shift}", ylabel="density")
        print(f"\n== AR(1) with coefficient 0.7, and a tenth of the errors shifted by {shift}")
        compare(shift, lfilter([1], [1, -0.7], errors), 1, int(n_draws))
    print("\n== AR(2) on yearly sunspots, 1720 to 1970")
    yearly = sunspots.load_pandas().data.set_index("YEAR")["SUNACTIVITY"].loc[1720:1970]
    axes[2].hist(yearly, 20, density=True)
    axes[2].set(xlabel="yearly sunspots", ylabel="density")
    save("ryu-kim-figures-3-1-3-2")
    compare("sunspots", yearly, 2, int(n_draws))
    print(
        "\nSkew trades off against the intercept, and normal-error candidates never reach along "
        "that ridge.\nSo 'sir' stays near the paper's answer, and 'mcmc' finds the posterior."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
