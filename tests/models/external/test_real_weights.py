"""Pretrained against chronos-forecasting itself. `.ci/pretrained` installs it and runs these."""

import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import harlearn as hl
from harlearn.exceptions import DataWarning, IdleCovariateWarning
from harlearn.model_selection import backtest, leaderboard, score_forecasts
from harlearn.models.external._chronos import load
from tests.cases import series

chronos = pytest.importorskip("chronos")
torch = pytest.importorskip("torch")

CHRONOS_2, BOLT = "amazon/chronos-2", "amazon/chronos-bolt-small"
both = pytest.mark.parametrize("name", [CHRONOS_2, BOLT])
X = series() + 100
X.iloc[:20, 1] = X.iloc[[60, 61, 119], 2] = np.nan


def own(name, inputs, horizon, **settings):
    """The library's levels, and its steps x series x levels of quantiles."""
    pipeline = load(name).pipeline
    found = np.array([each.numpy() for each in pipeline.predict(inputs, horizon, **settings)])
    return pipeline.quantiles, np.sort(found.reshape(len(inputs), -1, horizon).transpose(2, 0, 1))


def tensors(frame):
    return [torch.tensor(column.to_numpy(), dtype=torch.float32) for _, column in frame.items()]


def quantiles(model, horizon, levels, exog=None):
    found = model.forecast_quantiles(horizon, levels, exog=exog)
    return found.to_numpy().reshape(horizon, -1, len(levels))


@pytest.mark.parametrize(
    ("name", "settings"),
    [(BOLT, {}), (CHRONOS_2, {"cross_learning": True}), (CHRONOS_2, {"cross_learning": False})],
)
def test_the_quantiles_are_the_librarys(name, settings):
    levels, expected = own(name, tensors(X), 20, **settings)
    assert_allclose(quantiles(hl.Pretrained(name, **settings).fit(X), 20, levels), expected, 1e-5)


def test_so_they_are_with_each_series_own_covariates():
    price = pd.DataFrame(np.random.default_rng(0).normal(size=X.shape), X.index, X.columns)
    frame = pd.concat({"sales": X.bfill() - 9 * price, "price": price}, axis=1)
    inputs = [
        {
            "target": frame["sales", name].to_numpy()[:110],
            "past_covariates": {"price": price[name].to_numpy()[:110]},
            "future_covariates": {"price": price[name].to_numpy()[110:]},
        }
        for name in X
    ]
    for is_shared in (True, False):
        levels, expected = own(CHRONOS_2, inputs, 10, cross_learning=is_shared)
        model = hl.Pretrained(exog="price", cross_learning=is_shared).fit(frame[:110])
        assert_allclose(quantiles(model, 10, levels, frame[110:][["price"]]), expected, 1e-5)
    with pytest.warns(IdleCovariateWarning, match="takes no covariates"):
        hl.Pretrained(BOLT, exog="price").fit(frame)


def test_the_librarys_own_table_ties_with_a_backtest():
    past = X[20:110].ffill()
    long = past.rename_axis(index="timestamp", columns="item_id").stack().reset_index(name="target")
    table = load(CHRONOS_2).pipeline.predict_df(long, prediction_length=5, cross_learning=True)
    observed = pd.concat([past, X[110:115]])
    ours = backtest({"ours": hl.Pretrained()}, observed, 90, 5, step=9)
    with pytest.warns(DataWarning, match="no p-value"):  # from one origin
        board = leaderboard(pd.concat([ours, score_forecasts({"theirs": table}, observed)]))
    assert_allclose(board["relative_wis"], 1, 1e-4)


def test_past_its_limits_on_context_and_horizon():
    y = pd.DataFrame(100 + np.random.default_rng(0).normal(size=2100))
    with pytest.warns(UserWarning, match="prediction length <= 64"):
        levels, expected = own(BOLT, tensors(y), 70)
        assert_allclose(quantiles(hl.Pretrained(BOLT).fit(y), 70, levels), expected, 1e-5)


@both
def test_batched_origins_see_no_later_row_and_not_each_other(name):
    model = hl.Pretrained(name).fit(X[:100])
    predicted = model.predict(X[100:110])
    results = backtest(model, X[:110], 100)
    for row in (0, 4, 9):
        alone = clone(model).fit(X[: 100 + row]).forecast(1).iloc[0]
        assert_allclose(predicted.iloc[row], alone, 1e-5)
        assert_allclose(results["forecast"][3 * row : 3 * row + 3], alone, 1e-5)


@both
def test_extreme_units_and_gaps(name):
    y = X["a"].to_numpy()
    usual = np.array(hl.Pretrained(name).fit(y).forecast_interval(3))
    for scale, level in [(1e-30, 0), (1e30, 0), (1, 1e11)]:
        found = np.array(hl.Pretrained(name).fit(scale * y + level).forecast_interval(3))
        assert_allclose((found - level) / scale, usual, 1e-4)
    assert_allclose(hl.Pretrained(name).fit(X.assign(a=7)).forecast_interval(60)[1]["a"], 7)
    walk = np.random.default_rng(0).normal(size=200).cumsum()
    lower, upper = hl.Pretrained(name).fit(walk).predict_interval(np.full(12, np.nan), 0.8)
    assert (upper - lower)[-1] > 1.1 * (upper - lower)[0]


@both
def test_the_extended_tails_cover_and_counts_stay_positive(name):
    counts = np.random.default_rng(0).negative_binomial(2, 0.3, (200, 40))
    lower, upper = hl.Pretrained(name).fit(counts[:150]).forecast_interval(50, 0.99)
    assert lower.min() == 0 and 0.975 < np.mean(counts[150:] <= upper) < 0.9995


def test_clones_and_saved_models_share_one_copy_of_the_weights(monkeypatch, tmp_path):
    model = hl.Pretrained(BOLT).fit(X)
    expected, saved = model.forecast(3), pickle.dumps(model)
    assert len(saved) < 50_000 and len(model.revision_) == 40
    load(BOLT).pipeline.model.save_pretrained(tmp_path)
    assert_allclose(hl.Pretrained(tmp_path).fit(X).forecast(3), expected)
    monkeypatch.delattr(chronos.BaseChronosPipeline, "from_pretrained")
    assert_allclose(clone(model).fit(X).forecast(3), expected)
    assert_allclose(pickle.loads(saved).forecast(3), expected)


@pytest.mark.parametrize(
    "model",
    [
        hl.Pretrained("amazon/chronos-that-is-not"),
        hl.Pretrained("/no/such/folder"),
        hl.Pretrained(3),
        hl.Pretrained(BOLT, revision="nonsense"),
        hl.Pretrained(BOLT, device="nonsense"),
        hl.AutoForecaster(pretrained="amazon/chronos-that-is-not"),
    ],
)
def test_what_cannot_be_loaded_gets_one_error(model):
    with pytest.raises(ValueError, match="could not be loaded.*such as 'amazon/chronos-2'"):
        model.fit(X)


def run(code, **variables):
    command = [sys.executable, "-c", f"import pickle, sys, harlearn as hl\n{code}"]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def test_with_no_network_a_saved_model_loads_from_the_cache_or_says_why(tmp_path):
    model = hl.Pretrained(BOLT).fit(X["a"].to_numpy())
    (tmp_path / "saved").write_bytes(pickle.dumps(model))
    code = f"print(pickle.load(open({str(tmp_path / 'saved')!r}, 'rb')).forecast(1)[0])"
    assert float(run(code, HF_HUB_OFFLINE="1").stdout) == pytest.approx(model.forecast(1)[0])
    error = run(code, HF_HUB_OFFLINE="1", HF_HUB_CACHE=str(tmp_path)).stderr
    assert error.count("Traceback") == 1 and "With no network, give a folder" in error


def test_autoforecaster_imports_torch_only_when_asked():
    code = "hl.AutoForecaster().fit([3, 1, 4, 1, 5] * 9).forecast(2); print('torch' in sys.modules)"
    assert run(code).stdout.strip() == "False"
    members = hl.AutoForecaster(), hl.Pretrained(BOLT), hl.AutoForecaster(pretrained=BOLT)
    ours, theirs, together = (model.fit(X).forecast(4).to_numpy() for model in members)
    assert_allclose(together, (ours + theirs) / 2, atol=0.5)


@pytest.mark.skipif("HARLEARN_DATA" not in os.environ, reason="it needs the data")
def test_the_guide_prints_its_stored_output(capsys):
    page = (Path(__file__).parents[3] / "docs/guides/compare.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"^```py\n(.*?)^```", page, re.S | re.M)), {})
    stored = "".join(re.findall(r"^```{.text .output}\n(.*?)^```", page, re.S | re.M))
    found, expected = (re.findall(r"\d+\.\d+", text) for text in (capsys.readouterr().out, stored))
    assert_allclose(np.array(found, float), np.array(expected, float), 0.01, 0.01)
