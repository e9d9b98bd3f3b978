"""What the count estimators share."""

from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from harlearn._core.input import Layout, Roles
from harlearn._core.typing import Array, Data
from harlearn._core.validation import (
    check_flag,
    check_number,
    check_option,
    check_order,
    check_vector,
    in_lag_order,
)
from harlearn.base import Estimation
from harlearn.base._model import SeriesModel, covariate_names
from harlearn.base._robust import robust_if
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.distributions._registry import count_families
from harlearn.models.counts._estimation import CountEstimation
from harlearn.models.counts._inputs import check_counts
from harlearn.models.counts._process import CountProcess
from harlearn.models.counts._spec import CountSpec
from harlearn.process import Rows
from harlearn.process._cleaning import Cleaned
from harlearn.process._uncertainty import Uncertain


class CountModel(SeriesModel):
    robust: bool
    family: str
    link: str
    size: float | None
    mean_lags: Any
    exposure: Any
    season_length: Any
    n_harmonics: Any
    enforce_stationarity: bool
    #: Each of these is a parameter of one subclass, and is fixed in the other.
    parameter_uncertainty = False
    presample = "first"
    dispersion = "common"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.series_tags.models_counts = True
        tags.series_tags.allows_constant = True
        is_mixed = bool(self.parameter_uncertainty)
        tags.series_tags.point_is_mean = not is_mixed
        # Otherwise the first row is in the likelihood, but has no prediction.
        is_marginal = self.presample == "marginal"
        tags.series_tags.loglik_is_score = is_marginal and not (is_mixed or self.robust)
        return tags

    def _positions(self, parameter: str, layout: Layout, roles: Roles) -> list[int]:
        """Where a parameter's columns are among the covariates."""
        columns = [column for each in self._named_by(parameter, layout) for column in each.columns]
        sources = roles.sources_of(np.zeros(1, int))
        return [place for column in columns for place in np.flatnonzero(sources == column).tolist()]

    def _spec(self, layout: Layout, roles: Roles) -> CountSpec:
        families = count_families()
        family = families[check_option("family", self.family, families)]
        size = None if self.size is None else check_number("size", self.size, above=0)
        names = covariate_names(layout, roles, ["intercept", "size", "zero_prob"])
        exposure = self._positions("exposure", layout, roles)
        if len(exposure) > 1:
            raise ValueError(f"exposure must name one column; got {self.exposure!r}.")
        return CountSpec(
            family,
            is_log=check_option("link", self.link, ("identity", "log")) == "log",
            enforce_stationarity=check_flag("enforce_stationarity", self.enforce_stationarity)
            or bool(self.robust),
            fixed_size=None if family.variance_power is None else size,
            mean_lags=check_order("mean_lags", self.mean_lags, allow_empty=True),
            exog=tuple((names[i], i) for i in self._positions("exog", layout, roles)),
            exposure=exposure[0] if exposure else None,
        )

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        has_uncertainty = check_flag("parameter_uncertainty", self.parameter_uncertainty)
        spec = self._spec(layout, roles)
        dispersion = check_option("dispersion", self.dispersion, ("auto", "common"))
        may_stand_apart = dispersion == "auto" and bool(spec.estimated[spec.at["dispersion"]].any())
        is_stable = bool(self.robust) and spec.is_log
        return robust_if(
            self.robust,
            CountEstimation(spec, self._seasons(), has_uncertainty, is_stable, may_stand_apart),
            are_whole=True,
        )

    def _seasons(self) -> SeasonChoice:
        return SeasonChoice.checked(self.season_length, self.n_harmonics)

    def _check_rows(self, rows: Rows, process: Any) -> None:
        check_counts(process.spec, rows)

    def _adopt_values(
        self, layout: Layout, spec: CountSpec, zero_prob: float, zero_coef: ArrayLike, **groups: Any
    ) -> Self:
        """Finish `from_params`. Each group is (argument name, values, the lags they are for)."""
        spec = replace(spec, season=self._seasons().with_coefficients(np.size(groups["season"][1])))
        theta = np.zeros(spec.n_slots)
        at = spec.at
        for group, (name, values, lags) in groups.items():
            theta[at[group]] = in_lag_order(
                check_vector(name, values, len(spec.names[group])), lags
            )
        if spec.family.variance_power is not None:
            if spec.fixed_size is None:
                raise ValueError(f"family={self.family!r} needs size=, such as size=5.")
            theta[at["dispersion"]] = 1 / spec.fixed_size
        if not 0 <= check_number("zero_prob", zero_prob) < 1:
            raise ValueError(f"zero_prob must be at least 0 and below 1; got {zero_prob!r}.")
        if zero_prob and not spec.family.is_zero_inflated:
            raise ValueError(f"zero_prob needs a zero-inflated family; got {self.family!r}.")
        slopes = check_vector("zero_coef", zero_coef, len(spec.names["zero"]) - 1)
        first = max(special.logit(zero_prob), -30) if spec.has_varying_zeros else zero_prob
        theta[at["zero"]] = [first, *slopes]
        is_additive = (theta[at["intercept"]] > 0).all() and (theta[: at["exog"].stop] >= 0).all()
        if not (spec.is_log or is_additive):
            raise ValueError(
                "Under the identity link the intercept must be positive and no coefficient "
                "negative. Use link='log' for negative effects."
            )
        if spec.is_marginal and spec.persistence(theta) >= 1:
            raise ValueError("presample='marginal' needs coefficients that sum to less than 1.")
        return self._adopt_process(CountProcess(replace(spec, fixed_size=None), theta), layout)

    def _part(self, group: str) -> Array:
        return self._attribute(lambda process: process.part(group))

    @property
    def outliers_(self) -> Data:
        """How much was taken off each training value for the fit; all 0 unless ``robust``."""
        return self._outliers()

    @property
    def window_coef_(self) -> Array:
        """The coefficient of each window of the series' own counts."""
        return self._part("windows")

    @property
    def mean_coef_(self) -> Array:
        """The coefficient of each lag of the conditional mean."""
        return self._part("mean")

    @property
    def exog_coef_(self) -> Array:
        """The coefficient of each covariate."""
        return self._part("exog")

    @property
    def season_coef_(self) -> Array:
        """The sine and cosine coefficient of each harmonic in turn, from the first training row."""
        return self._part("season")

    @property
    def size_(self) -> Any:
        """The negative binomial size; infinite if there is no overdispersion."""
        return self._attribute(lambda process: process.size)

    @property
    def zero_prob_(self) -> Any:
        """The probability of an extra zero; if it varies, its value with every driver at 0."""
        return self._attribute(lambda process: process.spec.base_zero_prob(process.theta))

    def predict_zero_prob(self, X: Data) -> Data:
        """Return each row's probability of an extra zero, shaped like `predict`.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.

        Returns
        -------
        array, Series or DataFrame
            Shaped like `predict`.
        """

        def read(process: Any, part: Rows) -> Array:
            if isinstance(process, Cleaned):
                return read(process.judge, process.cleaned(part))
            at_estimates = process.estimate if isinstance(process, Uncertain) else process
            counts = cast(CountProcess, at_estimates).one_step(part).take(placed.rows).counts
            return counts.zero_prob + 0 * counts.rate

        placed, rows = self._place(X)
        return self._wrap(placed, self._state.stack.cells(rows, read))
