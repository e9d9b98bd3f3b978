"""The members of AutoForecaster's ensemble, each with its reason."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.preprocessing import StandardScaler

from harlearn._core.typing import Array
from harlearn.ensemble._auto.defaults import POOLED, default_weights, without_slight
from harlearn.ensemble._auto.profile import Profile
from harlearn.ensemble._estimator import Ensemble
from harlearn.ensemble._evidence import pooling_weight
from harlearn.ensemble._guard import Guard
from harlearn.geography import Geography
from harlearn.models.baselines import Naive
from harlearn.models.counts import INGARCH, SpatialINGARCH
from harlearn.models.direct import DirectHAR
from harlearn.models.panel import PanelHAR
from harlearn.models.smoothing import ExponentialSmoothing
from harlearn.models.starma import STARMA
from harlearn.pipeline import make_pipeline
from harlearn.preprocessing import Difference, VarianceStabilizer

#: A name, and the steps of a pipeline.
Member = tuple[str, list[BaseEstimator]]
#: Up to this long, a whole season can have an effect for each step, and be differenced away.
_SHORT_SEASON = 12
_ROWS_FOR_HARMONIC = 4
#: It ends the name of a member that leaves out a season which is in doubt.
_PLAIN = "_plain"

_REASONS = {
    "smoothing": "It follows each series' own level, trend and season, and is hard to upset.",
    "direct": "It learns from all the series what tends to happen at each step ahead.",
    "har": "It follows the last few values, and drifts back to the usual level.",
    "long_har": "It also follows slower swings, and the lead of any other series.",
    "smooth": "It has a smoother season, and takes the shape of its errors from the data.",
    "last_season": "It starts from the last season, so it follows a pattern that drifts.",
    "counts": "It models counts, in which new cases add to a steady background.",
    "growth": "It models the growth rate of counts, as in an outbreak.",
    "bursts": "It models rare events that come in bursts.",
    "neighbors": "It follows the neighbouring sites.",
    "mapped_counts": "It models counts that spread from the neighbouring sites.",
    "rises": "It follows the rises of a series that may turn out to be a running total.",
    "naive": "It repeats the last value, since a few rows can show little else.",
}


def reason_for(name: str) -> str:
    if name.endswith(_PLAIN):
        return f"It is like {name.removesuffix(_PLAIN)!r}, without the season that is in doubt."
    if name.startswith(POOLED):
        return f"{_REASONS[name.removeprefix(POOLED)]} All the series share its coefficients."
    return _REASONS[name]


@dataclass(frozen=True)
class Recipe:
    data: Profile
    horizon: int
    geography: Geography | None
    #: The labels of the series, and of any covariates.
    columns: list[Any]
    exog: list[Any] | None
    #: Holidays are covariates too, which a pipeline adds.
    has_covariates: bool

    def ensemble(self, point: str, bounds: Any, **settings: Any) -> Ensemble:
        steps: dict[str, list[BaseEstimator]] = {}
        defaults: list[Array] = []
        for suffix, share, recipe in self._readings():
            own = dict(recipe._members())
            usual = default_weights(recipe.data)
            steps |= {name + suffix: member for name, member in own.items()}
            defaults.extend(share * without_slight(np.array([usual[name] for name in own])))
        weights = np.array(defaults)
        weights[0, ~weights.any(axis=0)] = 1  # which then says what the series lacks
        totals = [name for name, flag in zip(self.columns, self.data.kinds.is_total) if flag]
        first = [Difference(columns=totals)] if totals else []
        members = [
            (name, make_pipeline(*first, *own) if first or own[1:] else own[0])
            for (name, own), shares in zip(steps.items(), weights)
            if shares.any()
        ]
        weights = weights[weights.any(axis=1)]
        guard = Guard(self.horizon, self.data.seasons or None, point, bounds)
        shares = weights[:, 0] if len(self.columns) == 1 else weights
        return Ensemble(members, guard, shares, on_error="skip", **settings)

    def _readings(self) -> list[tuple[str, float, "Recipe"]]:
        """While a season is in doubt, each member comes without it and with it. The order is
        fixed, since a change in the first member would move the guard's median at once."""
        weight = self.data.season_weight
        if weight == 1:
            return [("", 1.0, self)]
        plain = replace(self, data=self.data.without_longest_season())
        return [(_PLAIN, 1 - weight, plain), ("", weight, self)]

    def _members(self) -> Iterator[Member]:
        """The sturdiest comes first. One that cannot use the covariates is left out."""
        shared: dict[str, Any] = {
            "season_length": self.data.seasons or None,
            "exog": self.exog,
            "on_error": "skip",
        }
        yield "smoothing", [self._root(), ExponentialSmoothing(power=1, **shared)]
        yield "direct", [self._root(1 / 3), DirectHAR(horizon=self.horizon, power=1, **shared)]
        changes = Difference(columns=self.columns if self.exog else None)
        yield "rises", [changes, self._root(), ExponentialSmoothing(power=1, **shared)]
        yield from self._autoregressions()
        yield from self._count_models()
        if self.has_covariates:
            return
        yield "naive", [self._root(0.5), Naive(on_error="skip")]
        if (length := self._short_season) and not self.data.skips_steps:
            model = self._panel({1, 2, length - 1, length, length + 1, 2 * length})
            yield "last_season", [self._root(), Difference(length), model]
        is_complete = (self.data.varies & (self.data.n_values > 10)).all()
        has_map = self.geography is not None and len(self.columns) > 1
        if has_map and is_complete and not self.data.kinds.is_count.all():
            yield "neighbors", [self._root(), StandardScaler(), STARMA(geography=self.geography)]

    def _root(self, power: float | str = 0.25) -> VarianceStabilizer:
        """It has no floor at zero, so a series may turn negative later."""
        return VarianceStabilizer(power, "auto", self.columns if self.exog else None)

    @property
    def _short_season(self) -> int | None:
        """A season that the values show, and that is short enough to treat step by step."""
        length = self.data.seasons[0] if self.data.shows_season else 0.5
        is_short = length.is_integer() and length <= _SHORT_SEASON
        return int(length) if is_short and self.data.n_rows >= 3 * length else None

    def _season(self, most: int) -> dict[str, Any]:
        """One harmonic fewer than the seasons seen, since each season shows its timing once."""
        seasons = tuple(length for length in self.data.seasons if length <= self.data.n_rows)
        if not (seasons and most):
            return {}
        if self.data.has_step_effects:
            return {"season_length": seasons, "n_harmonics": "steps"}
        counts = [int(np.clip(self.data.n_rows // length - 1, 1, most)) for length in seasons]
        if self.data.shows_season and seasons[0] <= _SHORT_SEASON and most > 2:
            # A short season that the values show works up to an effect for each step.
            affordable = 1 + (self.data.n_rows - 2 * seasons[0]) // _ROWS_FOR_HARMONIC
            counts[0] = int(min(max(counts[0], affordable), seasons[0] // 2))
        return {"season_length": seasons, "n_harmonics": tuple(counts)}

    @property
    def _pooling_weight(self) -> float:
        return pooling_weight(len(self.columns))

    def _panel(self, lags: set[int], pooling: float = 0.5, **settings: Any) -> PanelHAR:
        lags = {lag for lag in lags if lag <= max(self.data.n_rows // 5, 3)}
        return PanelHAR(
            tuple(sorted(lags)),
            # Fixed pooling would blur the series' seasonal shapes into one.
            pooling="auto"
            if self.data.has_step_effects and self._pooling_weight
            else pooling * self._pooling_weight,
            exog=self.exog,
            volatility="adaptive",
            on_error="skip",
            **settings,
        )

    def _autoregressions(self) -> Iterator[Member]:
        data = self.data
        year = {round(n) for n in data.seasons if _SHORT_SEASON < n < data.n_rows / 10}
        yield "har", [self._root(), self._panel({1, 2, 3}, **self._season(6))]
        shared = (1, 3) if self._pooling_weight == 1 else ()
        long = self._panel({1, 2, 3, 6, 12} | year, shared_lags=shared, **self._season(6))
        yield "long_har", [self._root(), long]
        lags = {1, 2, 3, 4, 8, 13} | (year or {22})
        smooth = self._panel(lags, pooling=0.3, errors="empirical", **self._season(2))
        # The variance of counts is stabilised by a square root, and that of others by a log.
        counts = [name for name, flag in zip(self.columns, data.kinds.is_count) if flag]
        others = [name for name, flag in zip(self.columns, data.kinds.is_count) if not flag]
        roots = [VarianceStabilizer(0.5, "auto", counts), VarianceStabilizer("log", "auto", others)]
        if not (counts and others):
            roots = [self._root(0.5 if counts else "log")]
        yield "smooth", [*roots, smooth]

    def _count_models(self) -> Iterator[Member]:
        """Only under the log link can a covariate lower the count."""
        link = "log" if self.has_covariates else "identity"
        shared: dict[str, Any] = {
            "family": "negative-binomial",
            "exog": self.exog,
            "on_error": "skip",
        }
        season = self._season(3)
        windows = tuple(window for window in (1, 3, 12) if window <= self.data.n_rows // 3)
        rare_season = self._season(int(self.data.shows_season))  # rare events say little of one
        forms: dict[str, dict[str, Any]] = {
            "counts": {"link": link, "windows": (1,), "mean_lags": 1, **season},
            "growth": {"link": "log", "windows": (1, 2, 4), "mean_lags": 0, **season},
            "bursts": {"link": link, "windows": windows, "mean_lags": 0, **rare_season},
        }
        if self.geography:
            mapped = SpatialINGARCH(geography=self.geography, **shared, **forms["counts"])
            yield "mapped_counts", [mapped]
        if self.geography or self.has_covariates:
            del forms["counts"]
        no_neighbors = sparse.csr_array((len(self.columns),) * 2)
        for name, form in forms.items():
            yield name, [INGARCH(0, **shared, **form)]
            baseline: dict[str, Any] = {"baseline": "common"} if name == "bursts" else {}
            yield POOLED + name, [SpatialINGARCH(weights=no_neighbors, **shared, **form | baseline)]
