"""A Newton-type maximiser for likelihoods that come with an information matrix.

SciPy's constrained methods cannot use a cheap information matrix, let alone its one-parameter-
per-site structure, and their cost per step is many times that of the compiled likelihoods.
"""

from harlearn._core.optimize.newton import Likelihood, Optimum, maximize, observed_information

__all__ = ["Likelihood", "Optimum", "maximize", "observed_information"]
