"""The form of a count model, and where each parameter sits in its vector."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from harlearn._typing import Array
from harlearn.distributions import CountFamily

GROUPS = (
    "intercept",
    "obs",
    "windows",
    "neighbors",
    "mean",
    "exog",
    "season",
    "dispersion",
    "zero",
)


@dataclass(frozen=True)
class CountSpec:
    """One form serves INGARCH and its spatial extension.

    With input x (the count, or the log of one more, over the exposure) and neighbours' input u::

        state[t] = intercept + obs and window terms of x + window terms of u
                   + mean terms of state + covariate terms
        rate[t] = exposure * season[t] * (state[t], or its exp under the log link)

    Every family has a dispersion and a zero parameter; the simpler ones hold them at 0.
    """

    family: CountFamily
    is_log: bool = False
    is_marginal: bool = False
    enforce_stationarity: bool = True
    fixed_size: float | None = None
    obs_lags: tuple[int, ...] = ()
    windows: tuple[int, ...] = ()
    neighbor_windows: tuple[int, ...] = ()
    mean_lags: tuple[int, ...] = ()
    zero_lags: tuple[int, ...] = ()
    season_length: float = 1.0
    n_harmonics: int = 0
    #: Coefficient names, and positions among the covariate columns.
    exog: tuple[tuple[str, int], ...] = ()
    zero_exog: tuple[tuple[str, int], ...] = ()
    exposure: int | None = None
    intercept_names: tuple[str, ...] = ("intercept",)
    #: Each site's constant exposure, and the sparse sites x sites weights.
    site_exposure: Any = (1.0,)
    weights: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def has_varying_zeros(self) -> bool:
        """If so, the zero parameters are logistic coefficients rather than one probability."""
        return bool(self.zero_lags or self.zero_exog)

    @cached_property
    def names(self) -> dict[str, list[str]]:
        waves = range(1, self.n_harmonics + 1)
        zero = [f"zero_lag_{lag}" for lag in self.zero_lags] + [name for name, _ in self.zero_exog]
        groups = (
            list(self.intercept_names),
            [f"obs_{lag}" for lag in self.obs_lags],
            [f"window_{lag}" for lag in self.windows],
            [f"neighbor_{lag}" for lag in self.neighbor_windows],
            [f"mean_{lag}" for lag in self.mean_lags],
            [name for name, _ in self.exog],
            [f"{wave}_{order}" for order in waves for wave in ("sin", "cos")],
            ["size"],
            ["zero_intercept", *zero] if zero else ["zero_prob"],
        )
        return dict(zip(GROUPS, groups))

    @cached_property
    def at(self) -> dict[str, slice]:
        """Each group's place; also `inputs` (all terms in counts) and `dynamic` (and feedback)."""
        stops = np.cumsum([len(names) for names in self.names.values()]).tolist()
        at = {group: slice(start, stop) for group, start, stop in zip(GROUPS, [0, *stops], stops)}
        at["inputs"] = slice(at["obs"].start, at["neighbors"].stop)
        at["dynamic"] = slice(at["obs"].start, at["mean"].stop)
        return at

    @property
    def n_slots(self) -> int:
        return self.at["zero"].stop

    @cached_property
    def estimated(self) -> Array:
        estimated = np.ones(self.n_slots, bool)
        is_mixed = self.family.variance_power is not None
        estimated[self.at["dispersion"]] = is_mixed and self.fixed_size is None
        estimated[self.at["zero"]] = self.family.is_zero_inflated
        return estimated

    @property
    def memory(self) -> int:
        return max(self.obs_lags + self.windows + self.mean_lags + self.zero_lags, default=1)

    @cached_property
    def spans(self) -> Array:
        """For each input term: its nearest lag, its farthest, and 1 if it is the neighbours'."""
        spans = [(lag, lag, 0) for lag in self.obs_lags] + [(1, lag, 0) for lag in self.windows]
        spans += [(1, lag, 1) for lag in self.neighbor_windows]
        return np.array(spans, np.int64).reshape(-1, 3)

    def lag_weights(self, theta: Array) -> Array:
        """The weights on lags 1, 2... of the own input, the neighbours' input and the state."""
        weights = np.zeros((3, self.memory))
        for (near, far, source), coefficient in zip(self.spans.tolist(), theta[self.at["inputs"]]):
            weights[source, near - 1 : far] += coefficient / (far - near + 1)
        weights[2, np.array(self.mean_lags, int) - 1] = theta[self.at["mean"]]
        return weights

    def base_zero_prob(self, theta: Array) -> float:
        """The zero probability after counts that were not zero, with its covariates at 0."""
        value = float(theta[self.at["zero"].start])
        return 1 / (1 + np.exp(-value)) if self.has_varying_zeros else value

    def input_share(self, theta: Array) -> float:
        """Extra zeros thin out the counts that feed an additive recursion."""
        return 1.0 if self.is_log else 1 - self.base_zero_prob(theta)

    def persistence(self, theta: Array) -> float:
        inputs, feedback = theta[self.at["inputs"]].sum(), theta[self.at["mean"]].sum()
        return float(self.input_share(theta) * inputs + feedback)
