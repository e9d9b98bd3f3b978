"""The form of a count model, and where each parameter sits in its vector."""

from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np

from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.base._terms.seasons import Season
from harlearn.distributions import CountFamily
from harlearn.geography._weights import Weights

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
#: The columns of `CountSpec.spans`, and the sources that a span can be of. The kernels of
#: `harlearn._core.compiled` have these built in.
NEAREST, FARTHEST, SOURCE = range(3)
OWN, NEIGHBORS, STATE = range(3)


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
    season: Season = field(default_factory=Season)
    #: Coefficient names, and positions among the covariate columns.
    exog: tuple[tuple[str, int], ...] = ()
    zero_exog: tuple[tuple[str, int], ...] = ()
    exposure: int | None = None
    #: Covariates whose coefficients are held at zero.
    idle: tuple[str, ...] = ()
    intercept_names: tuple[str, ...] = ("intercept",)
    #: Each site's constant exposure, and the sparse sites x sites weights.
    site_exposure: Array | tuple[float, ...] = (1.0,)
    weights: Weights | None = None
    #: For each site, a dispersion of its own, or NaN if it has the common one.
    own_dispersion: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "season" not in state:  # format 1
            state["season"] = Season((state.pop("season_length"),), (state.pop("n_harmonics"),))
        self.__dict__.update(state)

    @property
    def has_varying_zeros(self) -> bool:
        """If so, the zero parameters are logistic coefficients rather than one probability."""
        return bool(self.zero_lags or self.zero_exog)

    @cached_property
    def names(self) -> dict[str, list[str]]:
        zero = [f"zero_lag_{lag}" for lag in self.zero_lags] + [name for name, _ in self.zero_exog]
        groups = (
            list(self.intercept_names),
            [f"obs_{lag}" for lag in self.obs_lags],
            [f"window_{lag}" for lag in self.windows],
            [f"neighbor_{lag}" for lag in self.neighbor_windows],
            [f"mean_{lag}" for lag in self.mean_lags],
            [name for name, _ in self.exog],
            self.season.names,
            ["size"],
            ["zero_intercept", *zero] if zero else ["zero_prob"],
        )
        return dict(zip(GROUPS, groups))

    @cached_property
    def at(self) -> dict[str, slice]:
        """Each group's place; also `inputs` (all terms in counts) and `dynamic` (and feedback)."""
        stops = list(accumulate(map(len, self.names.values())))
        at = {group: slice(start, stop) for group, start, stop in zip(GROUPS, [0, *stops], stops)}
        at["inputs"] = slice(at["obs"].start, at["neighbors"].stop)
        at["dynamic"] = slice(at["obs"].start, at["mean"].stop)
        return at

    @cached_property
    def site_at(self) -> dict[str, slice]:
        """The same places in one site's parameters, which have one intercept."""
        if not (extra := len(self.intercept_names) - 1):
            return self.at
        return {
            name: slice(max(at.start - extra, 0), at.stop - extra) for name, at in self.at.items()
        }

    def by_site(self, theta: Array, n_sites: int) -> Array:
        """A row of parameters for each site. A batch has them already."""
        if theta.ndim == 2 or n_sites == 1:
            return theta.reshape(n_sites, -1)
        n_intercepts = len(self.intercept_names)
        params = np.tile(theta[n_intercepts - 1 :], (n_sites, 1))
        params[:, 0] = theta[:n_intercepts]
        if (own := self.own_dispersion) is not None:
            np.copyto(params[:, self.site_at["dispersion"].start], own, where=~np.isnan(own))
        return params

    def for_sites(self, sites: Array) -> "CountSpec":
        """The same form on part of its map."""
        assert self.weights is not None
        names = self.intercept_names
        return replace(
            self,
            intercept_names=tuple(names[site] for site in sites) if len(names) > 1 else names,
            site_exposure=np.asarray(self.site_exposure)[sites],
            weights=Weights.of(self.weights.matrix[sites][:, sites]),
        )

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

    @cached_property
    def memory(self) -> int:
        return max(self.obs_lags + self.windows + self.mean_lags + self.zero_lags, default=1)

    @cached_property
    def spans(self) -> Array:
        """For each term in the past: its nearest lag, its farthest, and its source."""
        spans = [(lag, lag, OWN) for lag in self.obs_lags] + [(1, lag, OWN) for lag in self.windows]
        spans += [(1, lag, NEIGHBORS) for lag in self.neighbor_windows]
        spans += [(lag, lag, STATE) for lag in self.mean_lags]
        return np.array(spans, np.int64).reshape(-1, 3)

    def lag_weights(self, theta: Array) -> Array:
        """The weights on lags 1, 2... of the own input, the neighbours' input and the state."""
        weights = np.zeros((3, *theta.shape[:-1], self.memory))
        for (near, far, source), coef in zip(self.spans.tolist(), theta.T[self.at["dynamic"]]):
            weights[source, ..., near - 1 : far] += np.asarray(coef)[..., None] / (far - near + 1)
        return weights

    def base_zero_prob(self, theta: Array) -> Any:
        """The zero probability after counts that were not zero, with its covariates at 0."""
        value = theta.T[self.at["zero"].start]
        return 1 / (1 + np.exp(-value)) if self.has_varying_zeros else value

    def input_share(self, theta: Array) -> Any:
        """Extra zeros thin out the counts that feed an additive recursion."""
        return 1.0 if self.is_log else 1 - self.base_zero_prob(theta)

    def persistence(self, theta: Array) -> Any:
        inputs, feedback = (theta.T[self.at[group]].sum(axis=0) for group in ("inputs", "mean"))
        return self.input_share(theta) * inputs + feedback
