"""The AutoForecaster estimator."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from sklearn.base import BaseEstimator

from harlearn._core.input import Grid, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.jobs import threads
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import check_integer, check_n_jobs
from harlearn.base import Composite, Summary
from harlearn.base._members import final_model
from harlearn.base._model import record_features
from harlearn.base._state import to_rows
from harlearn.base._tags import HarlearnTags, SeriesTags
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.ensemble._auto.profile import Profile
from harlearn.ensemble._auto.recipes import REASONS, Recipe
from harlearn.geography import Geography
from harlearn.geography._weights import as_geography, locate
from harlearn.models.external._chronos import ChronosProcess
from harlearn.pipeline import make_pipeline
from harlearn.preprocessing import CalendarFeatures
from harlearn.preprocessing._bounded import Bound
from harlearn.process._stack import Stack


def _from_ensemble(name: str) -> Any:
    def read(self: "AutoForecaster") -> Any:
        self._fitted()
        return getattr(self.estimator_, name)

    return property(read, doc=f"The ensemble's ``{name}``.")


class AutoForecaster(Composite, BaseEstimator):
    """Look at the data, and combine a few unlike models that suit it.

    It reads the season off the calendar, and judges each series for itself: whether it is of
    counts, sparse or a running total, and which of its values look like outliers. It then builds an
    `Ensemble` of public estimators with a `~harlearn.ensemble.Guard`, so that no one of them can
    run away with the forecast. `summary` says what it found. An ``update`` judges the series again.

    Parameters
    ----------
    season_length : "infer", None, float or tuple of float, default "infer"
        The steps in a season. By default a year of weeks, months or quarters; for days or hours,
        the calendar's cycles that the values show; with no dates, the clearest usual season.
    geography : Geography, optional
        Adds the effect of neighbouring sites.
    exog : column label or list of them, optional
        Covariates, as in `HAR`. Every member uses them.
    horizon : int, default 4
        How far ahead you mostly forecast. The members are tested at the steps up to it. You can
        still forecast any number of steps.
    calendar, random_state : optional
        As in `HAR`. With no seed, quantiles and tables still repeat.
    point : {"mean", "median"}, default "mean"
        What ``forecast`` and ``predict`` give. Means add up over series and steps. Medians have
        the least absolute error.
    bounds : (lower, upper), optional
        Limits that no forecast passes, such as ``(0, 1)`` for shares. Each is None, a number, a
        list with one for each series, or a dict by label. With no lower one, a series that has
        not been negative gets no negative forecast.
    holidays : dates, str, dict or DataFrame, optional
        Past and future dates, or a country code, as in `CalendarFeatures`. They and the days next
        to them get effects of their own.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar. ``"auto"`` does on a long wait, in a terminal or a notebook.
    target : column label or list of them, optional
        As in `HAR`.
    pretrained : str, optional
        The name or folder of a `Pretrained` model, such as ``"amazon/chronos-2"``, which then gets
        half the weight. Without it, nothing is downloaded and torch is not imported.
    n_jobs : int, optional
        How many threads fit and forecast; -1 for one on each core. Only a large panel gains.

    Attributes
    ----------
    estimator_ : Ensemble
        The fitted ensemble. Clone it to change or search its members. With ``holidays``, it is a
        pipeline that ends in the ensemble.
    season_length_ : None, float or tuple of float
        The season that was used.
    params_
        The weight of each member, as a mean over the series. The ensemble has each series' own.
    loglik_, nobs_, resid_
        How well it fits the training series. See `SeriesModel`.
    converged_, is_stationary_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    Ensemble : Combine models of your choice.
    Naive : The forecast to beat.

    Notes
    -----
    The members model a root of each series, unless it clearly fits better as it is. A member that
    fails is dropped with a warning. A pretrained member counts only in series of ten values or
    more.

    A yearly season needs three rows more than a year. Other seasons need one and a half of them,
    and must predict some series clearly better than its recent means and the covariates do. With no
    dates, the lengths 4, 7, 12, 13, 24, 26 and 52 are tried, and a two-year cycle can win.

    The interval may not reach a single last value that is over ten times the level. After five
    years of growth at 5% a month, the median is over a quarter too low two years on.

    References
    ----------
    Jose, V. R. R., Grushka-Cockayne, Y. and Lichtendahl, K. C. (2014). Trimmed opinion pools and
    the crowd's calibration problem. Management Science, 60.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from harlearn import AutoForecaster
    >>> model = AutoForecaster().fit(load_airline())
    >>> model.season_length_, model.forecast_table(12).shape
    (12.0, (12, 8))
    """

    def __init__(
        self,
        season_length: float | Sequence[float] | str | None = "infer",
        geography: Geography | None = None,
        exog: Columns = None,
        horizon: int = 4,
        *,
        calendar: CalendarSetting = "infer",
        random_state: Seed = None,
        point: str = "mean",
        bounds: tuple[Bound, Bound] | None = None,
        holidays: Any = None,
        progress: bool | str = "auto",
        target: Columns = None,
        pretrained: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.season_length = season_length
        self.geography = geography
        self.exog = exog
        self.horizon = horizon
        self.calendar = calendar
        self.random_state = random_state
        self.point = point
        self.bounds = bounds
        self.holidays = holidays
        self.progress = progress
        self.target = target
        self.pretrained = pretrained
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags = SeriesTags(
            takes_covariates=True,
            models_counts=True,
            learns_across_series=True,
            needs_sites=self.geography is not None,
            allows_constant=True,
            fits_constant_among_others=True,
            allows_any_series=True,
            chooses_form=True,
            point_is_mean=self.point == "mean",
            is_random_walk=True,
            has_criteria=False,
        )
        return tags

    def __copy__(self) -> Self:
        """An update reaches the ensemble, so a copy needs its own."""
        twin = super().__copy__()
        if self.__sklearn_is_fitted__():
            twin.estimator_ = copy.copy(self.estimator_)
        return twin

    def _parts(self) -> list[Any]:
        return []

    def _recipe(self, grid: Grid, roles: Roles) -> Recipe:
        seasons = None
        if not (isinstance(self.season_length, str) and self.season_length == "infer"):
            seasons = SeasonChoice.checked(self.season_length, "auto").lengths
        if (geography := as_geography(self.geography)) is not None:
            locate(geography, grid.layout.take(roles.targets))  # a member would only be dropped
        if self.pretrained is not None:
            ChronosProcess.load(self.pretrained)  # likewise
        exog = [each.label for each in self._covariates(grid.layout)] or None
        return Recipe(
            Profile.of(grid, to_rows(grid, roles), seasons),
            check_integer("horizon", self.horizon),
            geography,
            [grid.layout.names[column] for column in roles.targets],
            exog,
            bool(exog) or self.holidays is not None,
            self.pretrained,
        )

    def _fit_grid(self, grid: Grid, roles: Roles) -> Self:
        check_n_jobs(self.n_jobs)
        with threads(self.n_jobs):
            recipe = self._recipe(grid, roles)
        model: Any = recipe.ensemble(
            self.point,
            self.bounds,
            calendar=self.calendar,
            random_state=self.random_state,
            progress=self.progress,
            n_jobs=self.n_jobs,
        )
        reasons = {name: REASONS[name] for name, _ in model.estimators}
        if self.holidays is not None:
            model = make_pipeline(CalendarFeatures(self.holidays, day_of_month=False), model)
        self.estimator_ = model._fit_grid(grid, roles)
        seasons = recipe.data.seasons
        self.season_length_ = seasons if len(seasons) > 1 else next(iter(seasons), None)
        self._explanation = recipe.data.facts(), reasons, ()
        record_features(self, grid.layout)
        return self._adopt(grid, roles, model._state.stack)

    def _check_values(self, grid: Grid) -> None:
        self.estimator_._check_values(grid)

    def _widen(self, grid: Grid, targets: Array) -> tuple[Roles, Stack]:
        return self._roles_in(grid.layout, targets), self.estimator_._widen(grid, targets)[1]

    def _take_in(self, grid: Grid) -> None:
        self.estimator_._take_in(grid)
        super()._take_in(grid)
        self._state = replace(self._state, stack=self.estimator_._state.stack)

    @property
    def params_(self) -> pd.Series:
        """The weight of each member, as a mean over the series."""
        self._fitted()
        weights = final_model(self.estimator_).params_
        if weights.ndim == 1:
            return weights
        return weights[weights.any(axis=1)].mean().rename("weight")

    loglik_ = _from_ensemble("loglik_")
    nobs_ = _from_ensemble("nobs_")
    converged_ = _from_ensemble("converged_")
    is_stationary_ = _from_ensemble("is_stationary_")

    def summary(self, *args: Any, **kwargs: Any) -> Summary:
        """Return what was seen in the data, what was done to it, and the members that count.

        Parameters
        ----------
        *args
            As in any model's ``summary``.
        **kwargs
            Likewise.

        Returns
        -------
        Summary
            Text when printed, and HTML in a notebook.
        """
        self._fitted()
        # Only models saved in format 2 have remarks, which were their members' warnings.
        facts, reasons, remarks = self._explanation
        inner = final_model(self.estimator_).summary(*args, **kwargs)
        table = self.params_.round(2).to_frame("weight").assign(why=pd.Series(reasons))
        return replace(
            inner,
            title=type(self).__name__,
            facts={name: text for name, text in inner.facts.items() if name == "Series"} | facts,
            table=table[table["weight"] > 0],
            notes=("", *inner.notes, *remarks),
        )
