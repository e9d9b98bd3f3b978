"""The External and Pretrained estimators."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input import Grid, Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.optional import is_instance
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import check_flag, check_integer, check_option, draw_seed, list_some
from harlearn.base import Estimation, Fit, SeriesError, SeriesModel, Summary
from harlearn.base._fit import CONSTANT, Block, DataError, refuse_blank_or_constant
from harlearn.base._inference import AveragedEstimates
from harlearn.base._members import seeded
from harlearn.base._model import covariate_names, explain
from harlearn.base._state import to_rows
from harlearn.base._tags import HarlearnTags
from harlearn.exceptions import IdleCovariateWarning, warn
from harlearn.models.external._chronos import ChronosProcess
from harlearn.models.external._sktime import Runner, SktimeProcess, first_label, run_each
from harlearn.process import Rows
from harlearn.process._stack import Stack
from harlearn.process._stepwise_quantiles import StepwiseQuantiles, Window

#: An sktime forecaster is asked for every twentieth, and for these in each tail.
_TAILS = (0.001, 0.005, 0.01, 0.025)
_LEVELS = (*_TAILS, *(n / 20 for n in range(1, 20)), *(1 - level for level in _TAILS[::-1]))
_FEWEST_VALUES = 3


@dataclass(frozen=True)
class _Given(Estimation):
    process: StepwiseQuantiles

    def fit(self, rows: Rows) -> Fit:
        refuse_blank_or_constant(rows.y, allow_constant=True)
        if (count := rows.count_from(0).max()) < _FEWEST_VALUES:
            raise SeriesError(
                f"is too short: it has {count} values (n_samples={count}), and needs at least "
                f"{_FEWEST_VALUES} rows to show its spread."
            )
        is_constant = np.fmin.reduce(rows.y) == np.fmax.reduce(rows.y)
        return Fit(self.process, None, notes=(CONSTANT,) * bool(is_constant.all()))


class _Wrapped(AveragedEstimates, SeriesModel):
    _is_joint = True
    _uncounted = "Its parameters"

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.allows_constant = tags.series_tags.fits_constant_among_others = True
        tags.series_tags.is_random_walk = True
        tags.series_tags.has_criteria = False
        return tags

    def _reads_covariates(self, is_able: bool, name: str, roles: Roles) -> bool:
        if len(roles.covariates) and not is_able:
            warn(f"{name} takes no covariates, so exog has no effect.", IdleCovariateWarning)
        return is_able

    def summary(
        self, coverage: float = 0.95, cov_type: str = "auto", lags: int | None = None
    ) -> Summary:
        """Return how the forecasts are made. The arguments are as in any model, and unused.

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
        facts = self._facts(coverage, cov_type, lags)
        table = pd.Series(self._each(lambda process: process.settings())).to_frame("value")
        skipped = [f"Skipped: {list_some(list(self.skipped_))}."] * bool(self.skipped_)
        return Summary(" ".join(repr(self).split()), facts, table, tuple(skipped))


class External(_Wrapped):
    """Any sktime forecaster, and so statsforecast, Prophet or LightGBM, as a harlearn model.

    Its point forecasts and quantiles are the forecaster's own. One with no quantiles gets them as
    in `Calibrated`, from its errors on the last 40 rows, each of which costs a fit. Every row of
    ``predict`` is a whole forecast from the rows before it. Missing values are interpolated.

    Parameters
    ----------
    forecaster : sktime forecaster
        It is cloned. Search its parameters as ``forecaster__sp`` and so on.
    exog : column label or list of them, optional
        Covariates, as in `HAR`. The forecaster gets them as its ``X``.
    horizon : int, default 4
        For a forecaster with no quantiles, each step up to this is calibrated by its own errors.
    y_format : {"auto", "series", "panel", "multivariate"}, default "auto"
        Whether it gets each series alone, all as the instances of a panel, or all as the variables
        of one series, as a VAR needs. ``"auto"`` gives a panel if its ``pooling`` is global.
    refit : {"auto", "always"}, default "auto"
        After new rows, ``"auto"`` keeps the estimates if the forecaster can take rows without
        estimating again, as a recursive reduction can. Any other is fitted again.
    calendar, on_error, n_jobs, progress, target : optional
        As in `HAR`.
    random_state : int or generator, optional
        Seeds simulated paths, and any part of the forecaster that has no seed.

    Attributes
    ----------
    forecasters_ : dict
        For each series by name, the forecaster that was fitted to the training rows.
    params_, bse_, at_boundary_
        Empty, since the estimates are the forecaster's.
    loglik_, nobs_, resid_
        From a forecast of each training row. See `SeriesModel`.
    converged_, is_stationary_, skipped_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    RegressorHAR : A scikit-learn regressor on lags, with no sktime between. It is far quicker.

    Notes
    -----
    The forecaster is asked for every 5% level and for four more in each tail, and other levels are
    interpolated. It sees no missing values, which are interpolated from earlier rows. It gets your
    dates if they are evenly spaced, and otherwise row numbers. After a ``Difference`` step, a
    missing value makes it predict every training row.

    References
    ----------
    Löning, M. and others (2019). sktime: a unified interface for machine learning with time
    series. arXiv:1909.07872.

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from harlearn import External
    >>> External(NaiveForecaster(sp=2)).fit([1, 9, 2, 8, 1, 7]).forecast(3)
    array([1., 7., 1.])
    """

    def __init__(
        self,
        forecaster: Any,
        exog: Columns = None,
        horizon: int = 4,
        *,
        y_format: str = "auto",
        refit: str = "auto",
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: Seed = None,
        progress: bool | str = "auto",
        target: Columns = None,
    ) -> None:
        self.forecaster = forecaster
        self.exog = exog
        self.horizon = horizon
        self.y_format = y_format
        self.refit = refit
        self.calendar = calendar
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.point_is_mean = False
        if self._is_forecaster():
            is_pooled = not self.forecaster.get_tag("capability:pred_int")
            tags.series_tags.learns_across_series = is_pooled or self._y_format() != "series"
        return tags

    def _is_forecaster(self) -> bool:
        return is_instance(self.forecaster, "sktime.forecasting.base", "BaseForecaster")

    def _y_format(self) -> str:
        if self.y_format != "auto":
            return self.y_format
        pooling = [v for k, v in self.forecaster.get_params().items() if k.endswith("pooling")]
        return "panel" if "global" in pooling or "panel" in pooling else "series"

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        if not self._is_forecaster():
            raise ValueError(
                f"forecaster must be an sktime forecaster; got {self.forecaster!r}. sktime wraps "
                "statsforecast's models, and its make_reduction wraps any regressor."
            )
        check_option("y_format", self.y_format, ("auto", "series", "panel", "multivariate"))
        check_option("refit", self.refit, ("auto", "always"))
        horizon = check_integer("horizon", self.horizon)
        steps = 1 if self.forecaster.get_tag("requires-fh-in-fit") else horizon
        skips = self.on_error == "skip"
        return _Given(SktimeProcess((), skips, self.n_jobs, levels=_LEVELS, fewest_steps=steps))

    def _runner(self, grid: Grid, roles: Roles) -> Runner:
        seed = 0 if self.random_state is None else draw_seed(self.random_state)
        tag, name = self.forecaster.get_tag, type(self.forecaster).__name__
        is_read = self._reads_covariates(tag("capability:exogenous"), name, roles)
        return Runner(
            seeded(self.forecaster.clone(), seed),
            self._y_format(),
            _LEVELS if tag("capability:pred_int") else (),
            covariate_names(grid.layout, roles, ["y"]) if is_read else (),
            *first_label(grid),
        )

    def _fit_together(
        self, estimation: Any, rows: Rows, grid: Grid, roles: Roles
    ) -> tuple[list[Block], dict[Any, str]]:
        ((seen, fit),), skipped = super()._fit_together(estimation, rows, grid, roles)
        runner, process = self._runner(grid, roles), estimation.process
        groups = seen[:, None] if runner.y_format == "series" else [seen]
        windows = [Window.at(rows.columns(c), len(rows.y), process.fewest_steps) for c in groups]
        fitted, failures = [], {}
        found = run_each("fit", [(runner, window) for window in windows], self.n_jobs)
        for columns, own in zip(groups, found):
            subject = explain(SeriesError(""), grid, roles.targets[columns]).strip()
            if not isinstance(own, SeriesError):
                fitted.append((columns, replace(own, subject=subject)))
            elif len(groups) == 1:
                raise DataError(f"{subject} {own.problem}")
            else:
                failures[int(columns[0])] = own
        skipped |= self._report(failures, bool(fitted), grid, roles)
        columns, first = fitted[0]
        may_update = self.refit == "auto" and first.takes_new_rows(rows.columns(columns))
        kept = np.concatenate([columns for columns, _ in fitted])
        runners = tuple(
            (np.searchsorted(kept, columns), replace(own, may_update=may_update))
            for columns, own in fitted
        )
        process, predictor = replace(process, runners=runners), None
        if not runner.levels:
            process, predictor = process.calibrated(rows.columns(kept), self.horizon)
        return [(kept, replace(fit, process=process, predictor=predictor))], skipped

    @property
    def forecasters_(self) -> dict[Any, Any]:
        """For each series by name, its fitted forecaster."""
        runners = self._each(lambda process: process.runners)
        names = self._series_index()[self._blocks()[0][0]]
        return {names[column]: own.fitted for columns, own in runners for column in columns}


class Pretrained(_Wrapped):
    """A Chronos-2 or Chronos-Bolt network, which forecasts with no training on your data.

    It needs ``pip install 'harlearn[pretrained]'``. The first ``fit`` downloads the weights, which
    are loaded once for all clones, and are not saved with a model. A series that has not been
    negative gets no negative forecast. The network may have been trained on public data that you
    test it on.

    Parameters
    ----------
    model : str or path, default "amazon/chronos-2"
        A name on the Hugging Face hub, such as ``"amazon/chronos-bolt-small"``, or a folder.
    exog : column label or list of them, optional
        Covariates, as in `HAR`. Only Chronos-2 reads them.
    cross_learning : bool, default True
        Whether Chronos-2 sees the series together, as many as fit in a batch.
    context_length : int, optional
        The latest rows that it reads. The default is its limit: 8,192, or 2,048 for Chronos-Bolt.
    batch_size : int, default 100
        The most series and covariates in one pass through the network.
    point : {"mean", "median"}, default "mean"
        What ``forecast`` and ``predict`` give. Only means add up.
    revision : str, optional
        A branch, tag or commit on the hub.
    device : str, default "cpu"
        Where torch runs it, such as ``"cuda"``.
    calendar, on_error, random_state, progress, target : optional
        As in `HAR`.

    Attributes
    ----------
    revision_ : str or None
        The commit of the weights, which a saved model loads again. None for a folder.
    params_, bse_, at_boundary_
        Empty, since nothing is estimated.
    loglik_, nobs_, resid_
        From a forecast of each training row. See `SeriesModel`.
    converged_, is_stationary_, skipped_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    AutoForecaster : Its ``pretrained`` combines this with harlearn's own models.

    Notes
    -----
    Chronos-2 reads up to 8,192 rows and gives 1,024 steps in one pass, with levels from 1% to 99%.
    For Chronos-Bolt those are 2,048, 64, and 10% to 90%. Further steps are forecast from its own
    forecasts, with a warning, and further levels have exponential tails. The first steps depend a
    little on how many are asked for.

    Missing values go to the network as they are. A series that has not been negative gets no
    negative forecast.

    References
    ----------
    Ansari, A. F. and others (2025). Chronos-2: from univariate to universal forecasting.
    arXiv:2510.15821.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from harlearn import Pretrained
    >>> Pretrained().fit(load_airline()).forecast_table(12).shape  # doctest: +SKIP
    (12, 8)
    """

    _process_type = ChronosProcess

    def __init__(
        self,
        model: str | os.PathLike[str] = "amazon/chronos-2",
        exog: Columns = None,
        *,
        cross_learning: bool = True,
        context_length: int | None = None,
        batch_size: int = 100,
        point: str = "mean",
        revision: str | None = None,
        device: str = "cpu",
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        random_state: Seed = None,
        progress: bool | str = "auto",
        target: Columns = None,
    ) -> None:
        self.model = model
        self.exog = exog
        self.cross_learning = cross_learning
        self.context_length = context_length
        self.batch_size = batch_size
        self.point = point
        self.revision = revision
        self.device = device
        self.calendar = calendar
        self.on_error = on_error
        self.random_state = random_state
        self.progress = progress
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.learns_across_series = bool(self.cross_learning)
        tags.series_tags.point_is_mean = self.point == "mean"
        tags.series_tags.is_pretrained = True
        return tags

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        is_shared = check_flag("cross_learning", self.cross_learning)
        batch_size = check_integer("batch_size", self.batch_size)
        point = check_option("point", self.point, ("mean", "median"))
        if self.context_length is not None:
            check_integer("context_length", self.context_length)
        network = self._process_type.load(self.model, self.revision, self.device)
        limit = network.pipeline.model_context_length
        process = self._process_type(
            levels=tuple(network.pipeline.quantiles),
            keeps_sign=True,
            point=point,
            name=network.name,
            revision=network.revision,
            device=self.device,
            context_length=min(self.context_length or limit, limit),
            batch_size=batch_size,
            cross_learning=is_shared and network.reads_groups,
            reads_covariates=self._reads_covariates(network.reads_groups, network.name, roles),
        )
        return _Given(process)

    def _widen(self, grid: Grid, targets: Array) -> tuple[Roles, Stack]:
        roles = self._roles_in(grid.layout, targets)
        ((old, fit),) = self._blocks()
        columns = np.append(old, self._new_with_values(to_rows(grid, roles)))
        return roles, Stack(((columns, fit.process),), len(targets))

    @property
    def revision_(self) -> str | None:
        """The commit of the weights."""
        return self._each(lambda process: process.revision)
