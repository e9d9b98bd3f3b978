"""The members of AutoForecaster's ensemble. They start with equal weights where they apply."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.preprocessing import StandardScaler

from harlearn._core.typing import Array
from harlearn.ensemble._auto.profile import ROOT, Profile
from harlearn.ensemble._estimator import Ensemble
from harlearn.ensemble._guard import Guard
from harlearn.geography import Geography
from harlearn.models.baselines import Naive
from harlearn.models.counts import SpatialINGARCH
from harlearn.models.direct import DirectHAR
from harlearn.models.external import Pretrained
from harlearn.models.panel import PanelHAR
from harlearn.models.smoothing import ExponentialSmoothing
from harlearn.models.starma import STARMA
from harlearn.pipeline import make_pipeline
from harlearn.preprocessing import Difference, VarianceStabilizer

#: The steps of a pipeline, and whether it applies to each series.
Member = tuple[list[BaseEstimator], Array]
#: A regression needs this many values.
_FEWEST_VALUES = 10
#: With fewer than this, a trend may well be chance.
_FEW_VALUES = 8
#: Counts are small below this usual value. For larger ones a root does as well as a count model.
_SMALL_COUNT = 10
#: From this many series on, their mean is worth following.
_PANEL = 10

REASONS = {
    "smoothing": "It follows each series' own level, trend and season.",
    "direct": "It learns from all the series what each step ahead brings.",
    "har": "It follows recent means, and drifts back to the usual level.",
    "counts": "It models small counts, and any spread from neighbours.",
    "neighbors": "It follows the neighbouring sites.",
    "naive": "It repeats the last value of a very short series.",
    "pretrained": "It has learnt from many other series.",
}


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
    pretrained: str | None

    def ensemble(self, point: str, bounds: Any, **settings: Any) -> Ensemble:
        members = self.members()
        weights = np.array([applies for _, applies in members.values()], float)
        weights[0, ~weights.any(axis=0)] = 1  # which then says what the series lacks
        totals = [name for name, flag in zip(self.columns, self.data.kinds.is_total) if flag]
        first = [Difference(columns=totals)] if totals else []
        estimators = [
            (name, make_pipeline(*first, *steps) if first or steps[1:] else steps[0])
            for (name, (steps, _)), own in zip(members.items(), weights)
            if own.any()
        ]
        weights = weights[weights.any(axis=1)]
        if self.pretrained is not None:
            estimators.append(
                ("pretrained", Pretrained(self.pretrained, self.exog, on_error="skip"))
            )
            weights = np.vstack([weights, weights.sum(axis=0) * self._is_long])
        guard = Guard(self.horizon, self.data.seasons or None, point, bounds)
        shares = weights[:, 0] if len(self.columns) == 1 else weights
        return Ensemble(estimators, guard, shares, on_error="skip", **settings)

    @property
    def _is_long(self) -> Array:
        return self.data.varies & (self.data.n_values >= _FEWEST_VALUES)

    def members(self) -> dict[str, Member]:
        """The sturdiest comes first. One that cannot use the covariates is left out."""
        data = self.data
        shared: dict[str, Any] = {
            "season_length": data.seasons or None,
            "exog": self.exog,
            "on_error": "skip",
        }
        is_long = self._is_long
        is_short = (data.n_values > 1) & (data.n_values < _FEW_VALUES)
        # A series that never changed must not borrow another's noise.
        may_borrow = (data.varies | (data.n_values == 1)) & is_long.any()
        # Fourier terms need more rows, and would swing freely in a closed season.
        is_regular = is_long & (data.n_values >= 2 * _FEW_VALUES) & ~data.has_closed_season
        is_counted = data.kinds.is_count & ~data.kinds.is_total & is_regular  # a total may yet fall
        is_rare = data.is_sparse & is_counted
        has_map = self.geography is not None and len(self.columns) > 1
        is_plain = not self.has_covariates
        return {
            "smoothing": (
                [*self._root(), ExponentialSmoothing(power=1, **shared)],
                (data.n_values > 2) & ~is_rare,
            ),
            "direct": (
                [*self._root(1 / 3), DirectHAR(horizon=self.horizon, power=1, **shared)],
                may_borrow,
            ),
            "har": ([*self._root(), self._har()], is_regular & ~is_rare),
            "counts": (
                [self._counts()],
                is_counted & (has_map | is_rare | (data.usual_value < _SMALL_COUNT)),
            ),
            "neighbors": (
                [*self._root(), StandardScaler(), STARMA(geography=self.geography)],
                is_long & (has_map and is_plain and is_long.all() and not is_counted.all()),
            ),
            "naive": ([*self._root(0.5), Naive(on_error="skip")], is_short & is_plain),
        }

    def _root(self, power: float = ROOT) -> list[BaseEstimator]:
        """It has no floor at zero, so a series may turn negative later."""
        columns = [name for name, flag in zip(self.columns, self.data.is_additive) if not flag]
        is_all = len(columns) == len(self.columns) and not self.exog
        return [VarianceStabilizer(power, "auto", None if is_all else columns)] if columns else []

    def _regressors(self) -> dict[str, Any]:
        """A regression needs one and a half seasons to tell the season from a wave."""
        seasons = tuple(length for length in self.data.seasons if 1.5 * length <= self.data.n_rows)
        return {"season_length": seasons or None, "exog": self.exog, "on_error": "skip"}

    def _windows(self, *lengths: int) -> tuple[int, ...]:
        return tuple(sorted({n for n in lengths if 0 < n <= max(self.data.n_rows // 5, 3)}))

    def _har(self) -> PanelHAR:
        """Windows that end on either side of a season single out the value one season ago."""
        seasons = [round(n) for n in self.data.seasons if n < min(self.data.n_rows / 10, 200)]
        around = [window for n in seasons for window in (n - 1, n, n + 1, 2 * n)]
        slowest = 4 * round(min(self.data.seasons, default=6))
        return PanelHAR(
            self._windows(1, 2, 3, 6, 12, slowest, *around),
            shared_lags=(1, 3) if len(self.columns) >= _PANEL else (),
            pooling="auto",
            errors="empirical",
            n_harmonics="steps",
            volatility="adaptive",
            **self._regressors(),
        )

    def _counts(self) -> SpatialINGARCH:
        """Only under the log link can a covariate lower the count."""
        no_neighbors = sparse.csr_array((len(self.columns),) * 2)
        sites: dict[str, Any] = (
            {"geography": self.geography} if self.geography else {"weights": no_neighbors}
        )
        return SpatialINGARCH(
            family="negative-binomial",
            link="log" if self.has_covariates else "identity",
            windows=self._windows(1, 3, 12),
            mean_lags=0,
            **sites,
            **self._regressors(),
        )
