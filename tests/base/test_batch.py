"""Many series at once, on one machine and on Dask."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import harlearn as hl
from harlearn.base import _batch as batch
from harlearn.exceptions import DataWarning, NonStationaryWarning
from harlearn.model_selection import backtest

MODELS = [
    hl.HAR((1, 4)),
    hl.HAR((1, 4), fit_intercept=False),
    hl.AR(2, "t"),
    hl.AutoHAR((1, 2, 3), 6, "aic"),
    hl.INGARCH(family="negative-binomial"),
    hl.make_pipeline(hl.LogDifference(offset=1), hl.HAR((1, 4))),
]


def wide(n_series=9):
    truth = hl.INGARCH.from_params(4, 0.4, 0.3, family="negative-binomial", size=9)
    paths = truth.simulate(150, n_series, random_state=0).T
    X = pd.DataFrame(paths, pd.date_range("2020", periods=150)).add_prefix("s")
    X.iloc[:30, 1] = X.iloc[:77, 4] = X.iloc[60, 2] = X.iloc[-2:, 7] = np.nan
    return X


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_batch_equals_one_by_one_fits(model, n_jobs, monkeypatch):
    monkeypatch.setattr(batch, "CHUNK_CELLS", 600)
    X, together = wide(), clone(model)
    (together[-1] if hasattr(model, "steps") else together).set_params(n_jobs=n_jobs)
    together.fit(X)
    upper = together.forecast_interval(4, n_paths=200)[1]
    for position, (name, column) in enumerate(X.items()):
        alone = clone(model).fit(column)
        assert_allclose(together.params_.loc[name, alone.params_.index], alone.params_, rtol=1e-7)
        assert_allclose(together.bse_.loc[name, alone.bse_.index], alone.bse_, rtol=1e-5)
        assert together.aic_[position] == pytest.approx(alone.aic_)
        assert_allclose(together.predict(X)[name], alone.predict(column))
        if name != "s7":  # alone, its forecast would start two days earlier
            assert_allclose(upper[name], alone.forecast_interval(4, n_paths=200)[1])


def test_attributes_gain_a_leading_series_axis_and_paths_are_independent():
    model = hl.HAR((1, 4)).fit(wide())
    assert model.coef_.shape == (9, 2) and model.error_params_["scale"].shape == (9,)
    assert model.intercept_.shape == model.nobs_.shape == model.converged_.shape == (9,)
    for fitted in (model, hl.INGARCH().fit(wide())):
        correlation = np.corrcoef(fitted.simulate(1, 5000, random_state=0)[:, 0].T)
        assert np.abs(correlation - np.eye(9)).max() < 0.06


def test_covariates_are_shared_by_a_batch():
    X = wide().assign(heat=np.sin(np.arange(150)))
    alone = hl.HAR((1, 4), exog="heat").fit(X[["s1", "heat"]])
    assert_allclose(hl.HAR((1, 4), exog="heat").fit(X).params_.loc["s1"], alone.params_)


@pytest.mark.parametrize(("kind", "bad"), [(hl.HAR, 0.1), (hl.AR, np.nan), (hl.INGARCH, -1.0)])
def test_a_bad_series_is_named_and_can_be_skipped(kind, bad):
    X = wide().assign(s3=bad)
    with pytest.raises(ValueError, match="Column 's3'.*on_error='skip'"):
        kind().fit(X)
    with pytest.warns(DataWarning, match="Skipped 1 series.*'s3'"):
        model = kind(on_error="skip").fit(X)
    rest = kind().fit(X.drop(columns="s3"))
    assert list(model.skipped_) == ["s3"] and model.forecast(2)["s3"].isna().all()
    assert_allclose(model.forecast(2).drop(columns="s3"), rest.forecast(2))
    assert model.score(X) == pytest.approx(rest.score(X.drop(columns="s3")))
    assert "Skipped: s3" in str(model.summary())
    with pytest.raises(ValueError, match="No series could be fitted"):
        kind(on_error="skip").fit(X[["s3"]].assign(other=bad))


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_warnings_from_workers_name_their_series(errors):
    X = wide().assign(s5=lambda X: X["s5"] + 1.06 ** np.arange(150))
    with pytest.warns(NonStationaryWarning, match="Series 's5': .*not stationary"):
        hl.AR(errors=errors, n_jobs=2).fit(X)


def test_progress_bar(capsys):
    hl.INGARCH(progress=False).fit(wide())  # any compiling happens here, since that would show
    hl.INGARCH().fit(wide())
    assert not capsys.readouterr().err
    hl.INGARCH(progress=True).fit(wide())
    assert "9/9" in capsys.readouterr().err


def test_each_task_carries_only_its_own_columns(monkeypatch):
    sizes = []

    def recording(function):
        def record(*arguments):
            sizes.append(len(pickle.dumps(arguments)))
            return joblib.delayed(function)(*arguments)

        return record

    monkeypatch.setattr(batch, "delayed", recording)
    monkeypatch.setattr(batch, "CHUNK_CELLS", 15_000)
    X = wide(1000)
    hl.HAR((1, 4), n_jobs=2).fit(X)
    assert len(sizes) == 10 and max(sizes) < 0.11 * X.to_numpy().nbytes


@pytest.mark.slow
def test_dask_gives_the_local_results():
    from distributed import Client, LocalCluster

    X = wide(40)

    def run():
        search = GridSearchCV(hl.HAR(), {"lags": [(1,), (1, 4)]}, cv=TimeSeriesSplit(3))
        return [
            hl.HAR((1, 4)).fit(X).params_,
            hl.INGARCH().fit(X).forecast(2),
            search.fit(X["s0"]).cv_results_["mean_test_score"],
            backtest(hl.AR(errors="t"), X["s0"], 140, 2)[["forecast", "upper", "crps"]],
        ]

    local = run()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(processes=True, dashboard_address=None, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote = run()
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2 and min(executed.values()) > 0
    for here, there in zip(local, remote):
        assert_allclose(there, here, rtol=1e-12)
