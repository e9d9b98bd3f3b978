"""The Calibrated estimator."""

import itertools
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator, clone

from harlearn._core.arrays import are_whole, first_valid, trailing_blank
from harlearn._core.input import Grid, Layout, Named, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.progress import check_progress, each_of
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import check_integer, check_number, check_random_state
from harlearn.base import Composite, Summary
from harlearn.base._composite import holds_for_each_series, update_member
from harlearn.base._members import (
    copy_member,
    describe,
    has_contract,
    member_covariates,
    series_tags,
    unwrap,
)
from harlearn.base._model import record_features
from harlearn.base._recalibrated import HALF_LIFE, LEVELS, Recalibrated
from harlearn.base._state import to_rows
from harlearn.base._tags import HarlearnTags
from harlearn.ensemble._joined import Joined, fit_joined
from harlearn.exceptions import collected_warnings
from harlearn.process import Rows
from harlearn.process._stack import Stack

#: The later half of the rows is held out, up to this many half-lives. Older errors count little.
_MOST_HELD_OUT = 25
#: They are forecast in this many stretches, each by a fit to the rows before it.
_N_STRETCHES = 2


class Calibrated(Composite, BaseEstimator):
    """Any model, with conformal intervals from its own latest errors.

    Each error is measured against the spread that the model gave it, so what the model knows of
    calm and wild spells is kept. The errors are pooled over the series, and recent ones count
    most. Rows given to ``update`` add theirs, so the intervals follow errors that grow or shrink.
    With few errors they stay near the model's own. The point forecasts are the model's.

    Parameters
    ----------
    estimator : harlearn model, pipeline, ensemble or search
        It is cloned and fitted three times: twice to forecast the later half of the rows without
        having seen them, and once to all the rows.
    horizon : int, default 4
        Each step up to this is calibrated by its own errors. Later ones follow the last.
    half_life : float, default 20
        In the intervals' width, an error counts half after this many rows. Their shape remembers
        ten times as long.
    calendar, random_state, progress, target : optional
        As in `HAR`. By default, those of ``estimator``.

    Attributes
    ----------
    estimator_ : estimator
        The model fitted to all the rows. It is updated too.
    widening_ : Series
        For each step, how many times wider than the model's the 80% interval is now, over all the
        series. It is exact where the model's errors are normal.
    params_ : Series
        The same at the end of the training rows.
    loglik_, nobs_, resid_
        How well it fits the training series. See `SeriesModel`.
    converged_, is_stationary_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    HAR : Its ``volatility`` and ``errors`` model the spread instead.

    Notes
    -----
    An error is measured by where it fell in the model's own forecast distribution. Each series has
    its own width, shrunk toward the panel's. Skew, tails and bias are pooled, and remember ten
    times as long. At first the model's own intervals count as 20 errors.

    The point forecast stays the model's own, and the median moves if the errors are biased. Paths
    are calibrated too, and so are sums. If the intervals were right already, calibrating costs
    about 2% of quantile loss on one short series. A model whose quantiles are simulated is slow to
    calibrate at a long horizon.

    References
    ----------
    Barber, R. F., Candes, E. J., Ramdas, A. and Tibshirani, R. J. (2023). Conformal prediction
    beyond exchangeability. Annals of Statistics, 51.

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn import AR, Calibrated
    >>> noise = np.random.default_rng(0).normal(size=400)
    >>> model = Calibrated(AR(), horizon=1).fit(noise[:300]).update(5 * noise[300:])
    >>> lower, upper = model.forecast_interval(1, 0.8)
    >>> bool(10 < upper[0] - lower[0] < 16)  # the truth is 12.8, and AR's own is 2.6
    True
    """

    def __init__(
        self,
        estimator: Any,
        horizon: int = 4,
        *,
        half_life: float = HALF_LIFE,
        calendar: CalendarSetting = "infer",
        random_state: Seed = None,
        progress: bool | str = "auto",
        target: Columns = None,
    ) -> None:
        self.estimator = estimator
        self.horizon = horizon
        self.half_life = half_life
        self.calendar = calendar
        self.random_state = random_state
        self.progress = progress
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        if has_contract(self.estimator):
            tags.series_tags = replace(
                series_tags(self.estimator),
                learns_across_series=True,
                fits_many_at_once=False,
                has_criteria=False,
                point_is_mean=False,
                loglik_is_score=True,
            )
        return tags

    def __copy__(self) -> Self:
        twin = super().__copy__()
        if self.__sklearn_is_fitted__():
            twin.estimator_ = copy_member(self.estimator_)
        return twin

    def _parts(self) -> list[Any]:
        return [self.estimator]

    def _covariates(self, layout: Layout) -> list[Named]:
        if not has_contract(self.estimator):
            raise ValueError(
                f"estimator must be a harlearn model or pipeline; got {self.estimator!r}. Wrap a "
                "scikit-learn regressor in RegressorHAR."
            )
        return member_covariates(self.estimator, layout)

    def _fit_grid(self, grid: Grid, roles: Roles) -> Self:
        check_random_state(self.random_state)
        check_progress(self.progress)
        horizon = check_integer("horizon", self.horizon)
        half_life = check_number("half_life", self.half_life, above=0)
        model, inner = fit_joined("estimator", clone(self.estimator), grid, roles)
        rows = to_rows(grid, roles)
        stop = len(rows.y) - trailing_blank(rows.y)
        n_held_out = min((stop - first_valid(rows.y).min()) // 2, _MOST_HELD_OUT * half_life)
        ends = np.linspace(stop - n_held_out, stop, _N_STRETCHES + 1).astype(int).tolist()
        errors = np.full((horizon, stop - ends[0], len(roles.targets)), np.nan)
        is_whole, lowest = _support(inner, rows.between(0, stop), ends[0])
        first = rows.origin + ends[0]
        process = Recalibrated(inner, half_life, is_whole, lowest, errors, first, np.zeros((0, 0)))
        for start, end in each_of(list(itertools.pairwise(ends)), "held-out stretches"):
            with collected_warnings():  # the fit to all the rows has given its own
                try:
                    early = fit_joined("estimator", clone(self.estimator), grid.head(start), roles)
                except (ValueError, ArithmeticError):  # too few rows as yet
                    continue
                found = process.errors_of(rows.between(0, end), start, early[1])
            errors[:, start - ends[0] : end - ends[0]] = found
        self.estimator_ = model
        record_features(self, grid.layout)
        return self._adopt(grid, roles, _stack_of(process, inner))

    @property
    def _process(self) -> Any:
        return self._fitted().stack.parts[0][1]

    def _check_values(self, grid: Grid) -> None:
        unwrap(self.estimator_)._check_values(grid)

    def _take_in(self, grid: Grid) -> None:
        process = self._process.brought_up_to(to_rows(grid, self._state.roles))
        update_member(self.estimator_, grid)
        super()._take_in(grid)
        self._state = replace(self._state, stack=_stack_of(process, process.inner))

    def _widen(self, grid: Grid, targets: Array) -> tuple[Roles, Stack]:
        """New series take the calibration of the panel, and add nothing to it."""
        roles = self._roles_in(grid.layout, targets)
        own, stack = unwrap(self.estimator_)._widen(grid, targets)
        process = self._process
        inner = Joined(stack, own.regressors_in(roles), process.inner.origin, own.slots)
        is_whole, lowest = _support(inner, to_rows(grid, roles), 0)
        is_whole[: len(process.lowest)] = process.is_whole
        lowest[: len(process.lowest)] = process.lowest
        process = replace(process, inner=inner, is_whole=is_whole, lowest=lowest)
        return roles, _stack_of(process, inner)

    def _widening_after(self, rows: Rows) -> pd.Series:
        origin = np.array([rows.origin + len(rows.y) - self._process.first])
        z = special.ndtri([0.1, 0.9])
        factors = {
            f"step_{step}": np.ptp(own.model_scores(origin, z, rows.y.shape[1] + 1)[..., -1])
            for step, own in enumerate(self._process.calibrations(rows), 1)
        }
        return pd.Series(factors) / np.ptp(z)

    @property
    def widening_(self) -> pd.Series:
        """For each step, the width of the panel's 80% interval over the model's, in z-values."""
        state = self._fitted()
        return self._widening_after(to_rows(state.history.current, state.roles))

    @property
    def params_(self) -> pd.Series:
        """As `widening_`, at the end of the training rows."""
        return self._widening_after(self._training_rows())

    def _from_model(self, attribute: str) -> bool:
        self._fitted()
        return bool(holds_for_each_series(self.estimator_, attribute).all())

    @property
    def converged_(self) -> bool:
        """Whether the model's fit converged, for every series."""
        return self._from_model("converged_")

    @property
    def is_stationary_(self) -> bool:
        """Whether the model is stationary, for every series."""
        return self._from_model("is_stationary_")

    def summary(
        self, coverage: float = 0.95, cov_type: str = "auto", lags: int | None = None
    ) -> Summary:
        """Return how much each step is widened. The arguments are as in any model, and unused.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability inside the interval.
        cov_type : {"auto", "classical", "white", "newey-west"}, default "auto"
            The kind of standard error, as in `standard_errors`.
        lags : int, optional
            The Newey-West lags; by default chosen from the number of rows.

        Returns
        -------
        Summary
            Text when printed, and HTML in a notebook.
        """
        facts = self._facts(coverage, cov_type, lags) | {"Model": describe(self.estimator_)}
        counts = (~np.isnan(self._process.errors)).sum(axis=(1, 2))
        table = pd.DataFrame({"estimate": self.params_, "now": self.widening_, "errors": counts})
        return Summary(type(self).__name__, facts, table, ())


def _support(model: Joined, rows: Rows, start: int) -> tuple[Array, Array]:
    """For each series, going by the model's quantiles from this row on: whether they are whole
    numbers, and 0 if neither they nor the values are ever negative, else minus infinity."""
    outer = model.one_step(rows).take(slice(start, None)).quantiles(LEVELS[[0, 1, -2, -1]])
    table = np.vstack([*outer, rows.y])
    return are_whole(table), np.where((table < 0).any(axis=0), -np.inf, 0.0)


def _stack_of(process: Recalibrated, model: Joined) -> Stack:
    width = model.stack.width
    blank = tuple(np.flatnonzero(~model.stack.covered()).tolist())
    return Stack(((np.arange(width), process),), width, blank)
