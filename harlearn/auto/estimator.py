"""The AutoForecaster estimator."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from sklearn.base import BaseEstimator

from harlearn._input import Grid, Roles
from harlearn._input.calendar import CalendarSetting
from harlearn._typing import Columns, Seed
from harlearn._validation import check_integer, is_sequence, list_some
from harlearn.auto.profile import Profile
from harlearn.auto.recipes import Recipe
from harlearn.base import Composite, Summary
from harlearn.base.model import record_features
from harlearn.base.tags import HarlearnTags, SeriesTags
from harlearn.exceptions import (
    ConvergenceWarning,
    DroppedMemberWarning,
    IdleCovariateWarning,
    SkippedSeriesWarning,
    collected_warnings,
    warn,
)
from harlearn.geography import Geography
from harlearn.geography.weights import as_geography, locate
from harlearn.regressors.seasons import SeasonChoice

#: The members' warnings that matter to someone who did not choose them.
_PASSED_ON = (ConvergenceWarning, DroppedMemberWarning, IdleCovariateWarning)


def _from_ensemble(name: str) -> Any:
    def read(self: "AutoForecaster") -> Any:
        self._fitted()
        return getattr(self.estimator_, name)

    return property(read, doc=f"The ensemble's ``{name}``.")


class AutoForecaster(Composite, BaseEstimator):
    """Look at the data, and combine a few unlike models that suit it.

    It reads the season off the calendar, and sees whether the values are counts, sparse, positive
    or running totals, how many seasons they span, and whether there are several series. It then
    builds an `Ensemble` of public estimators. `summary` says which, and why.

    Parameters
    ----------
    season_length : "infer", None, float or tuple of float, default "infer"
        The steps in a season. By default a year of weeks, months or quarters; for days or hours,
        the calendar's cycles that the values show; with no dates, the clearest usual season.
    geography : Geography, optional
        Adds the effect of neighbouring sites.
    exog : column label or list of them, optional
        Covariates, as in `HAR`.
    horizon : int, default 4
        How far ahead you mostly forecast. A long one adds a window of that length.
    calendar, random_state : optional
        As in `HAR`. With no seed, quantiles and tables still repeat.

    Attributes
    ----------
    estimator_ : Ensemble
        The fitted ensemble. Clone it to change or search its members.
    season_length_ : None, float or tuple of float
        The season that was used.
    params_
        The weight of each member.
    loglik_, nobs_, resid_
        How well it fits the training series. See `SeriesModel`.
    converged_, is_stationary_, history_, calendar_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    Ensemble : Combine models of your choice.
    Naive : The forecast to beat.

    References
    ----------
    Lichtendahl, K. C., Grushka-Cockayne, Y. and Winkler, R. L. (2013). Is it better to average
    probabilities or quantiles? Management Science, 59.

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
    ) -> None:
        self.season_length = season_length
        self.geography = geography
        self.exog = exog
        self.horizon = horizon
        self.calendar = calendar
        self.random_state = random_state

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
            point_is_mean=False,
            has_criteria=False,
        )
        return tags

    def __copy__(self) -> Self:
        """An update reaches the ensemble, so a copy needs its own."""
        twin = super().__copy__()
        if hasattr(self, "estimator_"):
            twin.estimator_ = copy.copy(self.estimator_)
        return twin

    def _parts(self) -> list[Any]:
        return []

    def _recipe(self, grid: Grid, roles: Roles) -> Recipe:
        seasons = None
        if not (isinstance(self.season_length, str) and self.season_length == "infer"):
            is_none = not is_sequence(self.season_length) and self.season_length == 1
            length = None if is_none else self.season_length
            seasons = SeasonChoice.checked(length, "auto").lengths
        if (geography := as_geography(self.geography)) is not None:
            locate(geography, grid.layout.take(roles.targets))  # a member would only be dropped
        exog = [each.label for each in self._covariates(grid.layout)] or None
        columns = [grid.layout.names[column] for column in roles.targets] if exog else None
        return Recipe(
            Profile.of(grid, roles.modelled(grid.values), seasons),
            check_integer("horizon", self.horizon),
            geography,
            len(roles.targets),
            columns,
            exog,
            bool((grid.values[:, roles.covariates] < 0).any()),
        )

    def _fit_grid(self, grid: Grid, roles: Roles) -> Self:
        recipe = self._recipe(grid, roles)
        ensemble, reasons = recipe.ensemble()
        ensemble.set_params(calendar=self.calendar, random_state=self.random_state)
        with collected_warnings() as said:
            ensemble._fit_grid(grid, roles)
        # What members advise about their own settings is of no use here, so it goes in the summary.
        remarks = tuple(dict.fromkeys(remark.message for remark in said))
        for remark in dict.fromkeys(said):
            if issubclass(remark.category, _PASSED_ON):
                remark.issue()
        if len(skipped := roles.targets[~ensemble._state.stack.covered()]):
            names = list_some([repr(grid.layout.names[column]) for column in skipped])
            warn(
                f"Skipped {names}, with too few values, so their results are NaN.",
                SkippedSeriesWarning,
            )
        seasons = recipe.data.seasons
        self.estimator_ = ensemble
        self.season_length_ = seasons if len(seasons) > 1 else next(iter(seasons), None)
        self._explanation = recipe.data.facts(), reasons, remarks
        record_features(self, grid.layout)
        return self._adopt(grid, roles, ensemble._state.stack)

    def _check_values(self, grid: Grid) -> None:
        self.estimator_._check_values(grid)

    def _take_in(self, grid: Grid) -> None:
        self.estimator_._take_in(grid)
        super()._take_in(grid)

    params_ = _from_ensemble("params_")
    loglik_ = _from_ensemble("loglik_")
    nobs_ = _from_ensemble("nobs_")
    converged_ = _from_ensemble("converged_")
    is_stationary_ = _from_ensemble("is_stationary_")

    def summary(self, *args: Any, **kwargs: Any) -> Summary:
        """Return what was seen in the data, and each member with its weight and its reason.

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
        facts, reasons, remarks = self._explanation
        inner = self.estimator_.summary(*args, **kwargs)
        is_tested = self.estimator_.weights is not None
        weights = (
            "from a backtest, shrunk toward equal"
            if is_tested
            else "equal, since a short test would mislead"
        )
        table = inner.table[["weight"]].assign(why=pd.Series(reasons))
        models = tuple(f"{name}: {model}" for name, model in inner.table["model"].items())
        facts = inner.facts | facts | {"Weights": weights}
        return replace(
            inner,
            title=type(self).__name__,
            facts=facts,
            table=table,
            notes=("", *models, *remarks),
        )
