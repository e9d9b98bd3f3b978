"""Seeded properties that every estimator must have."""

import copy
import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import PowerTransformer

import harlearn as hl
from harlearn.base import final_model
from harlearn.exceptions import TargetMismatchWarning
from harlearn.pipeline._pointwise import PointwiseFuture
from harlearn.process._process import SHARED_PATHS
from tests.cases import (
    MODELS,
    N_TRAIN,
    apply,
    every_estimator,
    every_model,
    every_model_in_full_runs,
    fitted,
    floats,
    is_model,
    make,
    series,
    tags,
)

LEVELS = [0.01, 0.2, 0.5, 0.8, 0.99]


def processes(model):
    return [process for _, process in model._state.stack.parts]


def has_trimmed_moments(process):
    """As after the exponential of a t variable, which has no variance."""
    return (
        hasattr(process, "quadrature") and process.quadrature.is_trimmed and not has_pole(process)
    )


def has_pole(process):
    stage = getattr(process, "stage", None)
    return stage is not None and (getattr(stage, "has_pole", False) or has_pole(process.inner))


def paths_for_each_row(model):
    """As many as `horizon=` draws. Where errors simply add up, all rows share a larger set."""
    process = processes(model)[0]
    future = model.forecast_distribution(3)._future.parts[0][1]
    while isinstance(future, PointwiseFuture):
        future = future.inner
    is_additive = future.error_paths(2, np.random.default_rng(0)) is not None
    is_additive &= not isinstance(final_model(model), hl.PanelHAR)  # which walks each origin
    return SHARED_PATHS if is_additive else process.traits.paths_per_row


def has_units(name):
    """Counts have none, and a fitted power changes with them."""
    steps = [step for _, step in getattr(MODELS[name], "steps", ())]
    return not tags(name).models_counts and not any(isinstance(s, PowerTransformer) for s in steps)


def with_gaps(X, seed):
    return X.mask(np.random.default_rng(seed).random(X.shape) < 0.06)


@every_model
@pytest.mark.parametrize("seed", range(2))
def test_no_prediction_depends_on_its_own_row_or_a_later_one(name, seed):
    model, rng = fitted(name), np.random.default_rng(seed)
    X = with_gaps(series(), seed) if seed else series()
    before = model.predict(X), model.predict_variance(X)
    for row in [0, 1, 2, 3, 4, *rng.integers(5, len(X), 3)]:
        changed = X.copy()
        changed.iloc[row:] = rng.integers(1, 90, changed.iloc[row:].shape)
        after = model.predict(changed), model.predict_variance(changed)
        for old, new in zip(before, after):
            assert_allclose(new[: row + 1], old[: row + 1], rtol=1e-10)
        assert row == len(X) - 1 or not all(map(pd.DataFrame.equals, after, before))


@pytest.mark.parametrize("name", ["Difference", "LogDifference", "VarianceStabilizer"])
def test_no_transformed_row_depends_on_a_later_one(name):
    changed = series()
    changed.iloc[50:] += 1000
    assert_array_equal(fitted(name).transform(changed)[:50], fitted(name).transform(series())[:50])


@every_estimator
def test_training_rows_are_the_history_of_later_rows(name):
    estimator, X = fitted(name), series()
    whole = apply(estimator, X)
    for start, stop in [(N_TRAIN, 120), (40, 60), (80, 100)]:
        pd.testing.assert_frame_equal(apply(estimator, X[start:stop]), whole[start:stop])
    assert not whole[10:].isna().any(axis=None)


@every_estimator
def test_training_rows_from_the_first_label_on_are_not_used(name):
    changed = series()
    changed.iloc[40:] += 5
    assert_allclose(apply(fitted(name), changed[40:60]), apply(fitted(name), changed)[40:60])


@every_estimator
def test_a_gap_is_bridged_as_missing_values(name):
    X = series()
    blanked = X.copy()
    blanked.iloc[N_TRAIN : N_TRAIN + 3] = np.nan
    result = apply(fitted(name), X[N_TRAIN + 3 :])
    assert_allclose(result, apply(fitted(name), blanked)[N_TRAIN + 3 :])
    assert not is_model(name) or not result.isna().any(axis=None)


@every_estimator
def test_arrays_continue_the_training_series_or_repeat_it(name):
    X, expected = series().to_numpy(), apply(fitted(name), series())
    for estimator in (make(name).fit(X[:N_TRAIN]), fitted(name)):
        assert isinstance(apply(estimator, X), np.ndarray)
        assert_allclose(apply(estimator, X), expected, rtol=1e-6)
        assert_allclose(apply(estimator, X[N_TRAIN:]), expected[N_TRAIN:], rtol=1e-6)


@every_estimator
@pytest.mark.parametrize("as_array", [False, True])
def test_update_then_predict_equals_predict_on_the_joined_series(name, as_array):
    X = with_gaps(series(), 3).to_numpy(copy=True)
    X[:N_TRAIN] = series()[:N_TRAIN]
    X = X if as_array else pd.DataFrame(X, series().index, series().columns)
    updated = copy.deepcopy(fitted(name)).update(X[N_TRAIN:97]).update(X[97:105])
    assert_allclose(apply(updated, X[105:]), apply(fitted(name), X)[105:])
    if is_model(name):
        assert_allclose(updated.forecast(1), apply(fitted(name), X)[105:106])
        assert updated.forecast(1).index.freq == "D" and updated.n_features_in_ == 3
        assert updated.params_.equals(fitted(name).params_)


@every_estimator
def test_pickle_and_joblib_round_trip(name):
    estimator, buffer = fitted(name), io.BytesIO()
    joblib.dump(estimator, buffer)
    for loaded in (
        pickle.loads(pickle.dumps(estimator)),
        joblib.load(io.BytesIO(buffer.getvalue())),
    ):
        assert apply(loaded, series()).equals(apply(estimator, series()))
        if is_model(name):
            assert loaded.forecast(3, n_paths=50).equals(estimator.forecast(3, n_paths=50))
            assert str(loaded.summary()) == str(estimator.summary())


@every_model
def test_quantiles_are_ordered_and_agree_with_intervals_and_the_cdf(name):
    model, test = fitted(name), series()[N_TRAIN:]
    ahead = floats(model.forecast_quantiles(5, LEVELS, n_paths=500)).reshape(5, 3, -1)
    within = floats(model.predict_quantiles(test, LEVELS)).reshape(len(test), 3, -1)
    assert (np.diff(ahead) >= 0).all() and (np.diff(within) >= 0).all()
    assert_allclose(ahead[0], within[0])
    assert_allclose(np.stack(model.predict_interval(test, 0.6), -1), within[..., [1, 3]])
    assert_allclose(np.stack(model.forecast_interval(5, 0.6, n_paths=500), -1), ahead[..., [1, 3]])
    at_quantile = pd.DataFrame(within[:1, :, 3], test.index[:1], test.columns)
    below, upto = (floats(model.predict_cdf(at_quantile, strict=s)) for s in (True, False))
    assert (below < 0.8 + 1e-6).all() and (upto > 0.8 - 1e-6).all()


@every_model
def test_paths_agree_with_the_stated_mean_variance_and_quantiles(name):
    model = fitted(name)
    paths = model.simulate(4, n_paths=20_000, random_state=1)
    assert paths.shape == (20_000, 4, 3)
    spread = np.sqrt(floats(model.forecast_variance(4)))
    if not any(has_trimmed_moments(process) for process in processes(model)):
        assert_allclose(paths.std(axis=0), spread, rtol=0.1)
    quantiles = floats(model.forecast_quantiles(4, [0.1, 0.9])).reshape(4, 3, 2)
    below, up_to = ((f(paths[..., None], quantiles)).mean(axis=0) for f in (np.less, np.less_equal))
    # The level of a count's quantile lies anywhere in the step that the distribution takes there.
    error = 0.04 if (paths % 1).any() else 0.02
    assert_allclose(np.clip([0.1, 0.9], below, up_to) - [0.1, 0.9], 0, atol=error)
    # A back-transformed forecast is not the mean, nor is one that ignores parameter uncertainty.
    if tags(name).point_is_mean:
        assert_allclose((paths.mean(axis=0) - floats(model.forecast(4))) / spread, 0, atol=0.04)


@every_model
def test_many_step_predictions_equal_forecasts_from_each_origin(name):
    model, X = fitted(name), series()
    moved = copy.deepcopy(model).update(X[N_TRAIN:95])
    assert_allclose(
        model.predict(X[N_TRAIN:98], horizon=3)[-1:], moved.forecast(3, n_paths=2000)[2:]
    )
    bounds = moved.forecast_interval(3, n_paths=paths_for_each_row(model))[1][2:]
    assert_allclose(model.predict_interval(X[N_TRAIN:98], horizon=3)[1][-1:], bounds)
    early = model.predict(X[:12], horizon=3).notna().sum()
    assert (early <= model.predict(X[:12]).notna().sum() - 2).any()
    assert np.isfinite(model.score_samples(X[10:12], horizon=3)).all()


@every_model
def test_fitted_attributes_agree_with_the_scores(name):
    model, train = fitted(name), series()[:N_TRAIN]
    scores = model.score_samples(train)
    assert model.score(train) == pytest.approx(scores.mean())
    pd.testing.assert_frame_equal(model.resid_, train - model.predict(train))
    assert np.all(model.converged_) and np.all(model.is_stationary_) == (
        not tags(name).is_random_walk
    )
    assert not tags(name).has_criteria or np.all(np.asarray(model.bic_) > model.aic_)
    if not tags(
        name
    ).models_counts:  # on counts the scores are probabilities, and the likelihood a density
        model = make(name).fit(train + 0.25)
        scores = model.score_samples(train + 0.25)
    if tags(name).loglik_is_score:
        assert np.sum(model.loglik_) == pytest.approx(scores.sum())


@every_model
def test_only_fit_and_update_change_the_estimator(name):
    model = copy.deepcopy(fitted(name))
    saved = joblib.hash(model)
    model.predict(series()), model.score(series()), model.forecast_interval(2, n_paths=10)
    model.simulate(2, 5), model.summary()
    handed_out = model.params_
    handed_out.iloc[:1] = 99
    assert joblib.hash(model) == saved


@every_estimator
def test_the_training_data_is_copied(name):
    X = series().to_numpy(copy=True)
    estimator = make(name).fit(X[:N_TRAIN])
    expected = apply(estimator, X[N_TRAIN:])
    X[:N_TRAIN] = 1
    assert_array_equal(apply(estimator, X[N_TRAIN:]), expected)


@every_estimator
def test_a_failed_call_leaves_the_estimator_as_it_was(name):
    estimator = copy.deepcopy(fitted(name))
    saved = joblib.hash(estimator)
    bad = [series().replace(30, np.inf), series()[:0]]
    if is_model(name):
        bad.append(
            series()[: 1 if tags(name).allows_any_series else 2]
        )  # its transformers are fitted before its model fails
    for X in bad:
        with pytest.raises(ValueError):
            estimator.fit(X)
        with pytest.raises(ValueError):
            estimator.update(X)
    assert joblib.hash(estimator) == saved


@every_estimator
def test_concurrent_calls_from_threads(name):
    estimator, parts = fitted(name), [series()[start:] for start in range(60, 100, 5)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda X: apply(estimator, X), parts))
    assert all(result.equals(apply(estimator, X)) for result, X in zip(results, parts))


@every_estimator
def test_a_clone_is_not_fitted(name):
    with pytest.raises(NotFittedError):
        apply(clone(fitted(name)), series())


@every_model_in_full_runs
def test_a_y_that_is_not_the_series_warns(name):
    model, train = make(name), series()[:N_TRAIN]
    model.fit(train, train).score(train, train.to_numpy())
    with pytest.warns(TargetMismatchWarning, match=r"fit\(series, series\)"):
        model.fit(train, train + 1)
    with pytest.warns(TargetMismatchWarning):
        model.score(train, train["a"])


@every_model
def test_missing_values_are_skipped_or_predicted(name):
    X = series()[:N_TRAIN]
    padded = X.reindex(pd.date_range(end=X.index[-1], periods=N_TRAIN + 7))
    assert_allclose(make(name).fit(padded).forecast(2), fitted(name).forecast(2), rtol=1e-5)
    X.iloc[[40, 41, 60]] = np.nan
    model = make(name).fit(X)
    assert model.score_samples(X).iloc[[40, 41, 60]].isna().all()
    assert not model.predict(X)[10:].isna().any(axis=None)
    if not tags(name).chooses_form:  # or its lags, and so its warm-up, may change
        assert np.all(np.asarray(model.nobs_) <= np.asarray(fitted(name).nobs_) - 3)


@every_model
def test_simulation_follows_random_state(name):
    model = fitted(name)
    assert_array_equal(model.simulate(3, 9, random_state=4), model.simulate(3, 9, random_state=4))
    assert not np.array_equal(model.simulate(3, 9, 4), model.simulate(3, 9, 5))
    seeded = make(name, random_state=4).fit(series())
    assert_array_equal(seeded.simulate(3, 9), seeded.simulate(3, 9))


@pytest.mark.parametrize("name", [name for name in MODELS if has_units(name)])
@pytest.mark.parametrize("factor", [1e-8, 1e12])
def test_results_scale_with_the_data(name, factor):
    X = series() + 1 / 3  # counts would be scored by probabilities, which have no units
    model, plain = (make(name).fit(unit * X[:N_TRAIN]) for unit in (factor, 1))
    assert_allclose(model.predict(factor * X) / factor, plain.predict(X), rtol=1e-5)
    bounds = [m.forecast_interval(3, n_paths=100)[1] for m in (model, plain)]
    assert_allclose(bounds[0] / factor, bounds[1], rtol=1e-4)
    score = model.score(factor * X[N_TRAIN:]) + 3 * np.log(factor)
    assert score == pytest.approx(plain.score(X[N_TRAIN:]), abs=1e-4)


@every_model_in_full_runs
def test_summary_escapes_names_in_html(name):
    X = series().rename(columns={"a": "<script>&$x"})
    summary = make(name).fit(X).summary()
    assert "<script>&$x" in str(summary)
    assert "<script>" not in summary._repr_html_() and "&lt;script&gt;" in summary._repr_html_()
    if tags(name).has_criteria:
        assert "AIC" in str(summary)
        assert list(summary.table.columns[:4]) == ["estimate", "std_error", "lower", "upper"]


@every_estimator
def test_a_shallow_copy_is_updated_and_fitted_apart(name):
    estimator = copy.deepcopy(fitted(name))
    saved = joblib.hash(estimator)
    copy.copy(estimator).update(series()[N_TRAIN:])
    copy.copy(estimator).fit(series())
    assert joblib.hash(estimator) == saved
