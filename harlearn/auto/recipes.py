"""The members that suit each kind of data, each with its reason."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from harlearn.auto.profile import Profile
from harlearn.baselines import Naive
from harlearn.counts import INGARCH, SpatialINGARCH
from harlearn.ensemble import Ensemble
from harlearn.linear import HAR
from harlearn.panel import PanelHAR
from harlearn.pipeline import make_pipeline
from harlearn.preprocessing import Difference, VarianceStabilizer
from harlearn.starma import STARMA

#: A name, an estimator, and why it is there.
Member = tuple[str, Any, str]
#: Up to this long, a whole season can have an effect for each step, and be differenced away.
_SHORT_SEASON = 12
#: With more series than this, a count model for each would take too long.
_MOST_SEPARATE = 100
#: Above this mean, chance matters less than the growth rate, which the log link follows.
_LARGE_COUNT = 25


@dataclass(frozen=True)
class Recipe:
    data: Profile
    horizon: int
    geography: Any
    width: int
    #: The labels of the series and of the covariates, or None if there are no covariates.
    columns: list[Any] | None
    exog: list[Any] | None
    has_negative_exog: bool

    def ensemble(self) -> tuple[Ensemble, dict[str, str]]:
        """Return it with the reason for each member."""
        members = list(self._members())
        named = [(name, model) for name, model, _ in members]
        if self.data.is_cumulative:
            named = [
                (name, make_pipeline(Difference(columns=self.columns), m)) for name, m in named
            ]
        is_tested = self.data.is_long and len(named) > 1 and not self.data.is_sparse
        weights = "backtest" if is_tested else None
        ensemble = Ensemble(
            named, weights=weights, whole_numbers=self.data.is_whole, on_error="skip"
        )
        return ensemble, {name: reason for name, _, reason in members}

    def _members(self) -> Iterator[Member]:
        data = self.data
        if data.is_constant or data.n_rows < 8:
            yield (
                "naive",
                self._naive(),
                "there is too little to learn from",
            )
        elif data.is_sparse:
            yield from self._sparse_members()
        elif data.is_short:
            yield from self._short_members()
        else:
            yield from self._continuous_members()
            if data.is_counts:
                yield from self._count_members()

    @property
    def _offset(self) -> float:
        """A root is steep at zero, and would make outliers of zeros."""
        if self.data.is_counts:
            return 1.0
        return 0.0 if self.data.lowest > 0 else float(f"{self.data.mean:.1g}")

    def _naive(self) -> Any:
        return self._on_root(Naive(on_error="skip", progress=False), power=0.5)

    def _on_root(self, *steps: BaseEstimator | str, power: float | str = 0.25) -> Any:
        """Even out the variance, where the values allow it."""
        if self.data.lowest >= 0:
            return make_pipeline(VarianceStabilizer(power, self._offset, self.columns), *steps)
        if self.data.is_cumulative and self.data.is_whole and not self.exog:  # revised counts
            return make_pipeline(FunctionTransformer(np.arcsinh, np.sinh), *steps)
        return make_pipeline(*steps) if len(steps) > 1 else steps[0]

    @property
    def _short_season(self) -> int | None:
        """A season that the values show, and that is short enough to treat step by step."""
        length = self.data.seasons[0] if self.data.shows_season else 0.5
        is_short = length.is_integer() and length <= _SHORT_SEASON
        return int(length) if is_short and self.data.n_rows >= 3 * length else None

    def _season(self, most: int) -> dict[str, Any]:
        """One harmonic fewer than the seasons seen, since each season shows its timing once."""
        if not self.data.seasons:
            return {}
        if self.data.has_step_effects:
            return {"season_length": self.data.seasons, "n_harmonics": "steps"}
        counts = [
            int(np.clip(self.data.n_rows // length - 1, 1, most)) for length in self.data.seasons
        ]
        counts[0] = self._short_season // 2 if self._short_season and most > 2 else counts[0]
        if len(counts) == 1:
            return {"season_length": self.data.seasons[0], "n_harmonics": counts[0]}
        return {"season_length": self.data.seasons, "n_harmonics": tuple(counts)}

    def _panel(self, lags: set[int], **settings: Any) -> PanelHAR:
        # A forecast far ahead leans on a window that is as long, if there are rows to learn it.
        lags = lags | (
            {self.horizon} if max(lags) < self.horizon <= self.data.n_rows // 8 else set()
        )
        lags = {lag for lag in lags if lag <= max(self.data.n_rows // 5, 1)}
        settings = {"volatility": "adaptive", "exog": self.exog, "on_error": "skip"} | settings
        if self.data.has_step_effects:  # fixed pooling would blur the series' shapes into one
            settings["pooling"] = "auto"
        return PanelHAR(tuple(sorted(lags)), **settings)

    def _pooled_counts(self, family: str, link: str, **settings: Any) -> SpatialINGARCH:
        link = "log" if self.has_negative_exog else link
        memory: dict[str, Any] = (
            {"windows": (1, 2, 4)} if link == "log" else {"windows": (1,), "mean_lags": 1}
        )
        if self.geography is not None and link == "identity":
            memory["geography"] = self.geography
        elif self.width > 1:
            memory["weights"] = sparse.csr_array((self.width, self.width))  # no neighbours
        return SpatialINGARCH(
            family=family, link=link, exog=self.exog, on_error="skip", **memory | settings
        )

    def _continuous_members(self) -> Iterator[Member]:
        data = self.data
        recent = {1, 2, 3, 4}
        main = self._panel({1, 2, 3}, **self._season(6))
        if data.is_long:
            # Slow windows, and the other series' lead, take many seasons to learn.
            year = {
                round(length)
                for length in data.seasons
                if _SHORT_SEASON < length < data.n_rows / 10
            }
            recent |= {8, 13} | (year or {22})
            shared = (1, 3) if data.n_series > 1 else ()
            main = self._panel({1, 2, 3, 6, 12} | year, shared_lags=shared, **self._season(6))
        yield (
            "har",
            self._on_root(main),
            "follows the recent level and trend, with a changing scale",
        )
        if data.is_long or not data.is_counts:
            power = 0.5 if data.is_counts or data.lowest <= 0 else "log"
            other = self._panel(recent, pooling=0.3, errors="empirical", **self._season(2))
            yield (
                "smooth",
                self._on_root(other, power=power),
                "the same on another scale, with a smoother season and the errors' own shape",
            )
        if (length := self._short_season) and not data.skips_steps:
            model = self._panel({1, 2, length - 1, length, length + 1, 2 * length})
            steps = Difference(length, self.columns), model
            yield (
                "last_season",
                self._on_root(*steps),
                "starts from the last season, so it follows a pattern that drifts",
            )
        if not data.is_counts and not data.is_long:
            yield (
                "naive",
                self._naive(),
                "guards against a level that has shifted for good",
            )
        if self.geography is not None and not (data.is_counts or self.exog) and self.width > 1:
            steps = StandardScaler(), STARMA(geography=self.geography)
            yield "neighbors", self._on_root(*steps), "follows neighbouring sites"

    def _count_members(self) -> Iterator[Member]:
        season = self._season(3)
        reason = "a count model whose season multiplies the recent level"
        if not self.data.is_long:
            yield "counts", self._pooled_counts("negative-binomial", "identity", **season), reason
            reason = "a count model of the growth rate, led by "
            yield (
                "growth",
                self._pooled_counts("negative-binomial", "log", **season),
                reason + "all steps alike",
            )
            yield (
                "peak_growth",
                self._pooled_counts("negative-binomial-1", "log", **season),
                reason + "the largest counts",
            )
            return
        if self.geography is not None:
            yield (
                "neighbors",
                self._pooled_counts("negative-binomial-1", "identity", **season),
                "a count model that follows neighbouring sites",
            )
        if self.data.n_series <= _MOST_SEPARATE:
            model = INGARCH(
                family="negative-binomial",
                exog=self.exog,
                on_error="skip",
                progress=False,
                **season,
            )
            if self.data.mean > _LARGE_COUNT or self.has_negative_exog:
                reason = "a count model of the growth rate"
                model.set_params(
                    obs_lags=0,
                    mean_lags=0,
                    windows=(1, 2, 4),
                    link="log",
                    family="negative-binomial-1",
                )
            yield "counts", model, reason

    def _sparse_members(self) -> Iterator[Member]:
        season = self._season(1) if self.data.shows_season else {}
        reason = "few cases say little, so the series share one smoothed level model"
        yield (
            "counts",
            self._pooled_counts("negative-binomial-1", "identity", baseline="common", **season),
            reason,
        )
        windows = tuple(window for window in (1, 3, 12) if window <= self.data.n_rows // 3)
        settings = {"baseline": "common", "windows": windows, "mean_lags": 0} | season
        yield (
            "bursts",
            self._pooled_counts("negative-binomial", "identity", **settings),
            "the same on windows, with room for bursts",
        )
        if not self.data.is_short:
            model = self._panel({1, 2, 4}, errors="empirical", **season)
            yield "har", self._on_root(model), "pulls each series toward its own mean"

    def _short_members(self) -> Iterator[Member]:
        season = self._season(2) if self.data.shows_season else {}
        model = self._panel({1, 2}, pooling=0.9, volatility=None, **season)
        if self.width == 1:
            model = HAR(1, exog=self.exog, parameter_uncertainty=True, **season)
        yield "har", self._on_root(model), "the simplest model of a level that reverts"
        yield (
            "naive",
            self._naive(),
            "a short series cannot show that it does revert",
        )
