"""Estimate count models, and say what is doubtful about each fit."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from harlearn._core.arrays import first_valid, in_blocks
from harlearn._core.optimize import Optimum, maximize
from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit
from harlearn.base._fit import (
    NOT_CONVERGED,
    Block,
    Note,
    few_rows,
    refuse_blank_or_constant,
    require_rows,
)
from harlearn.base._terms.covariates import idle_covariates, idle_notes, where_observed
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.regression import CollinearError, Regression, collinear
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.base._terms.uninformative import informative
from harlearn.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    NonStationaryWarning,
)
from harlearn.models.counts._dispersion import own_dispersions
from harlearn.models.counts._inputs import CountInputs, check_counts
from harlearn.models.counts._likelihood import LOGIT_LIMIT, CountLikelihood
from harlearn.models.counts._nested import NestedFits
from harlearn.models.counts._process import CountProcess
from harlearn.models.counts._short import LONGEST, best_of_each, is_plain
from harlearn.models.counts._spec import CountSpec
from harlearn.models.counts._stability import excess, tamed
from harlearn.models.counts._starts import drifts
from harlearn.models.counts._uncertainty import with_uncertainty
from harlearn.process import Rows
from harlearn.process._rounding import are_counts

_ALL_ZERO = (
    DataWarning,
    "The counts are all zero, so the forecast is near zero and no dynamics can be learnt.",
)
_CONSTANT = (DataWarning, "The counts are constant, so no dynamics can be learnt.")
_EXPLOSIVE = (
    NonStationaryWarning,
    "The fitted model is not stationary, so long forecasts can grow without bound. Use "
    "link='identity' with enforce_stationarity=True, which rules that out.",
)
_DRIFTING = (
    ConvergenceWarning,
    "The best fit is a steady drift that falls as the counts rise, so it will miss the next "
    "outbreak by orders of magnitude. Use link='identity', or mean_lags=0.",
)
_SLIDING = (
    DataWarning,
    "The best fit is a steady slide from the first count that ignores all later ones, so it will "
    "miss the next rise. Use mean_lags=0, or presample='marginal'.",
)
#: The most series in one process. With more, each would get fewer simulated paths.
_BATCH = 128


@dataclass(frozen=True)
class CountEstimation(Estimation):
    spec: CountSpec
    seasons: SeasonChoice
    has_uncertainty: bool
    #: Whether to hold down coefficients under which the log link would grow exponentially.
    is_stable: bool = False
    #: Whether a site may have a dispersion of its own.
    may_stand_apart: bool = False

    most_columns = 500

    def for_columns(self, columns: Array) -> Self:
        return replace(self, spec=self.spec.for_sites(columns))

    def _with_season_for(self, rows: Rows) -> tuple[CountSpec, list[Note]]:
        if not self.seasons.lengths:
            return self.spec, []
        seasons = self.seasons.observed_in(rows)
        notes = seasons.notes(count_values(rows.y), self.spec.windows)
        if not seasons.stepped:
            return replace(self.spec, season=seasons.after(count_values(rows.y))), notes
        # The season multiplies the level, which a window as long as the season follows.
        logs = replace(rows, y=np.log(np.maximum(rows.y, 0) + 0.5))
        season = self.seasons.suited_to(logs, Lags((seasons.stepped[0],), windows=True))
        return replace(self.spec, season=season), notes

    def fit(self, rows: Rows) -> Fit:
        if rows.y.shape[1] == 1 and (blocks := self._fit_short(rows)):
            return blocks[0][1]
        # On a map every site counts, even one with no case.
        width = rows.y.shape[1]
        is_map = bool(self.spec.neighbor_windows)
        is_core = np.ones(width, bool) if is_map or width == 1 else informative(rows.y)
        uninformative = ~is_core if 0 < np.count_nonzero(is_core) < width else None
        spec, notes = self._with_season_for(
            rows if uninformative is None else rows.columns(is_core)
        )
        check_counts(spec, rows)
        inputs = CountInputs.arrange(spec, rows)
        refuse_blank_or_constant(inputs.y, allow_constant=True)
        is_seen = ~np.isnan(inputs.y)
        counts = inputs.y[is_seen]
        n_rows = len(counts) if width == 1 else int(np.count_nonzero(is_seen.any(axis=1)))
        n_shared = int(np.count_nonzero(spec.estimated)) - len(spec.intercept_names) + 1
        require_rows(n_rows, spec.memory, -(-n_shared // inputs.y.shape[1]))
        if idle := _idle_covariates(spec, inputs):
            spec = replace(spec, idle=idle)
            notes = notes + idle_notes(idle)
        if counts.min() == counts.max() and (not counts[0] or spec.exposure is None):
            return _fit_constant(spec, inputs, counts)
        fits = NestedFits(
            inputs if uninformative is None else replace(inputs, is_left_out=uninformative)
        )
        likelihood, best = self._best(fits, spec, rows)
        if self.may_stand_apart and is_core.any() and len(is_core) > 1:
            # A wrong dispersion biases a site's rates, but those of the Poisson fit it does not.
            theta = np.array(fits.poisson(spec).theta)
            theta[spec.at["dispersion"]] = best.theta[spec.at["dispersion"]]
            for _ in range(2):
                own = own_dispersions(CountProcess(spec, theta), rows, is_core)
                if own is None and spec.own_dispersion is None:
                    break
                spec = replace(spec, own_dispersion=own)
                likelihood, best = self._best(NestedFits(fits.inputs), spec, rows)
                theta = best.theta
        process = CountProcess(spec, likelihood.to_process(best.theta))
        notes += [_SLIDING] * _slides(process, inputs.x) + _held_at_zero(process)
        return self._reported(process, best, len(counts), notes, lambda: likelihood)

    def _best(
        self, fits: NestedFits, spec: CountSpec, rows: Rows
    ) -> tuple[CountLikelihood, Optimum]:
        """Uninformative sites, which `fits` leaves out, set only their own intercepts."""
        uninformative = fits.inputs.is_left_out
        likelihood, best = fits.best(spec)
        best = tamed(likelihood, best, rows) if self.is_stable else best
        if uninformative is None:
            return likelihood, best
        inputs = replace(fits.inputs, is_left_out=None)
        likelihood = CountLikelihood(spec, inputs)
        is_held = np.ones(spec.n_slots, bool)
        if len(spec.intercept_names) > 1:
            own = spec.at["intercept"]
            is_held[own] = ~uninformative
            if spec.is_log:  # a few rows of growth must not go on for ever
                most = best.theta[own] - excess(spec, best.theta, inputs)
                likelihood.upper[own] = np.maximum(most, likelihood.lower[own])
        likelihood.hold(best.theta, is_held)
        return likelihood, replace(maximize(likelihood, best.theta), converged=best.converged)

    def _reported(
        self,
        process: CountProcess,
        best: Optimum,
        nobs: int,
        notes: list[Note],
        likelihood: Callable[[], CountLikelihood],
    ) -> Fit:
        spec = process.spec
        converged = bool(best.converged)
        predictor = None
        notes = notes + [NOT_CONVERGED] * (not converged)
        if spec.is_log and drifts(spec, best.theta) and best.theta[spec.at["inputs"]].sum() < 0:
            converged = False
            notes = [*notes, _DRIFTING]
        notes += [] if process.is_stationary() else [_EXPLOSIVE]
        if self.has_uncertainty:
            predictor = with_uncertainty(process, likelihood(), best.theta)
        else:
            notes += few_rows(nobs, int(np.count_nonzero(spec.estimated)))
        return Fit(process, best.loglik, nobs, converged, tuple(notes), predictor)

    def _fit_short(self, rows: Rows) -> list[Block]:
        """A fit for each column that is short, and has nothing to refuse."""
        y = rows.y
        blocks = []
        lengths = (~np.isnan(y)).sum(axis=0)
        if (
            not is_plain(self.spec)
            or self.is_stable
            or lengths.min() > LONGEST
            or self.seasons.on_calendar(rows).stepped
        ):
            return []
        is_usable = np.fmin.reduce(y, axis=0) < np.fmax.reduce(y, axis=0)
        is_usable &= are_counts(y) & (lengths <= LONGEST)
        examples = {int(lengths[j]): j for j in np.flatnonzero(is_usable).tolist()}
        forms = {
            n: self._with_season_for(rows.columns(slice(j, j + 1))) for n, j in examples.items()
        }
        for season, spec in {spec.season: spec for spec, _ in forms.values()}.items():
            enough = spec.memory + spec.estimated.sum()
            alike = [n for n, form in forms.items() if form[0].season == season and n > enough]
            if not len(columns := np.flatnonzero(is_usable & np.isin(lengths, alike))):
                continue
            part = rows.columns(columns)
            inputs = CountInputs.arrange(spec, part.between(int(first_valid(part.y).min())))
            for place, best in enumerate(best_of_each(spec, inputs)):
                nobs = int(lengths[columns[place]])
                process = CountProcess(spec, best.theta)
                likelihood = partial(_likelihood_of, spec, inputs, place)
                notes = forms[nobs][1] + [_SLIDING] * _slides(process, inputs.x[:, [place]])
                fit = self._reported(process, best, nobs, notes, likelihood)
                blocks.append((columns[place : place + 1], fit))
        return blocks

    def fit_many(self, rows: Rows) -> list[Block]:
        blocks = self._fit_short(rows)
        return blocks if self.has_uncertainty else _in_batches(blocks)


def _slides(process: CountProcess, x: Array) -> bool:
    """Whether an additive level takes no notice of the counts, and sinks far below their mean."""
    spec = process.spec
    if spec.is_log or spec.is_marginal or spec.exog or x.shape[1] > 1:
        return False
    feedback = process.part("mean").sum()
    if not (0.8 < feedback < 1 and process.part("inputs").sum() < 1e-3):
        return False
    seen = x[~np.isnan(x)]
    limit = process.theta[0] / (1 - feedback)
    return bool(limit + (seen[0] - limit) * feedback ** len(seen) < 0.5 * seen.mean())


def _held_at_zero(process: CountProcess) -> list[Note]:
    """Warn of each covariate whose effect the identity link has kept from going negative."""
    spec = process.spec
    text = (
        "seems to lower the counts, but under the identity link a covariate can only raise them, "
        "so its coefficient is 0. Use link='log' for negative effects."
    )
    return [
        (BoundaryWarning, f"The covariate {name!r} {text}")
        for (name, _), coef in zip(spec.exog, process.part("exog"))
        if not spec.is_log and coef <= 0 and name not in spec.idle
    ]


def _likelihood_of(spec: CountSpec, inputs: CountInputs, column: int) -> CountLikelihood:
    return CountLikelihood(spec, inputs.columns(np.array([column])))


def _in_batches(blocks: list[Any]) -> list[Block]:
    """Join fits of one form and outcome, so that they predict together too."""
    alike = defaultdict(list)
    batches = []
    for columns, fit in blocks:
        alike[fit.process.spec.season, fit.notes].append((columns, fit))
    for group in alike.values():
        for block in in_blocks(len(group), _BATCH):
            columns, fits = zip(*group[block])
            theta, loglik, nobs = map(
                np.array, zip(*((f.process.theta, f.loglik, f.nobs) for f in fits))
            )
            process = replace(fits[0].process, theta=theta)
            batches.append(
                (
                    np.concatenate(columns),
                    replace(fits[0], process=process, loglik=loglik, nobs=nobs),
                )
            )
    return batches


def _idle_covariates(spec: CountSpec, inputs: CountInputs) -> tuple[str, ...]:
    """Also refuse collinear ones."""
    found: tuple[str, ...] = ()
    for named, table in ((spec.exog, inputs.exog), (spec.zero_exog, inputs.zero_exog[:, None])):
        if named:
            names = ["intercept", *dict(named)]
            is_shared = len(spec.intercept_names) == 1
            idle = idle_covariates(table, inputs.y, names[1:], shares_intercept=is_shared)
            used = where_observed(table, inputs.y)
            used = used[~np.isnan(used).any(axis=2)]
            design = np.vstack([np.ones(len(used)), used.T])
            try:
                Regression(
                    design, design[0], True, idle=tuple(map(names.index, idle))
                ).least_squares()
            except CollinearError as error:
                raise collinear([names[position] for position in error.positions]) from None
            found += idle
    return found


def _fit_constant(spec: CountSpec, inputs: CountInputs, counts: Array) -> Fit:
    likelihood = CountLikelihood(spec, inputs)
    theta = np.zeros(spec.n_slots)
    level = max(counts[0], 1e-6) / np.nanmean(inputs.exposure, axis=0)
    level = level if len(spec.intercept_names) > 1 else level.mean()
    theta[spec.at["intercept"]] = np.log(level) if spec.is_log else level
    theta[spec.at["zero"].start] = -LOGIT_LIMIT * spec.has_varying_zeros
    theta = likelihood.feasible(theta)
    likelihood.fill_neighbors(theta)
    note = _CONSTANT if counts[0] else _ALL_ZERO
    return Fit(CountProcess(spec, theta), likelihood.evaluate(theta)[0], len(counts), True, (note,))
