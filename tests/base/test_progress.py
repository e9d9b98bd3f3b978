"""Long waits show a bar. Nothing here is timed: a wait lasts until its bar has been drawn."""

import threading
import time

import numpy as np
import pytest
from sktime.datasets import load_airline

import harlearn as hl
from harlearn._core import progress as _progress
from harlearn.model_selection import backtest

X = np.random.default_rng(0).normal(100, 5, (40, 3))


def until_drawn(wait):
    for _ in range(600):
        if wait.bar is not None and wait.bar.postfix == wait.note:
            return
        time.sleep(0.05)


@pytest.fixture
def short_delay(monkeypatch):
    monkeypatch.setattr(_progress, "_AUTO_DELAY", 1e-3)
    monkeypatch.setattr(_progress, "_REDRAW_SECONDS", 0.01)


def test_fits_tables_and_totals_count_their_parts(capsys):
    model = hl.AutoForecaster(None, progress=True).fit(X)
    said = capsys.readouterr().err
    count = len(model.params_)
    assert f"{count}/{count} members fitted" in said and f"{count}/{count} members tested" in said
    model.forecast_table(3, groups="total")
    assert "Forecasting: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("title", "call"),
    [
        ("Fitting", lambda model: hl.make_pipeline(hl.Difference(), hl.AR()).fit(X)),
        ("Predicting", lambda model: model.predict_interval(X)),
        ("Forecasting", lambda model: model.forecast_distribution(3).sum("total").paths),
        ("Backtesting", lambda model: backtest(hl.Naive(), X, 38)),
    ],
)
def test_one_long_step_is_shown_with_no_loop_to_count(
    title, call, short_delay, monkeypatch, capsys
):
    model = hl.AR(progress=False).fit(X).set_params(progress="auto")
    add = _progress._WATCHER.add
    monkeypatch.setattr(_progress._WATCHER, "add", lambda wait: (add(wait), until_drawn(wait)))
    call(model)
    assert f"{title} [00:" in capsys.readouterr().err


def test_false_silences_the_members_too(short_delay, capsys):
    hl.AutoForecaster(progress=False).fit(load_airline()).forecast_table(3, cumulative="sum")
    assert not capsys.readouterr().err


def test_a_failed_call_leaves_no_wait_and_no_thread(short_delay):
    with pytest.raises(ValueError, match="NaN"):
        hl.AutoForecaster().fit(X * np.nan)
    assert _progress._CURRENT.get() is None
    for thread in threading.enumerate():
        if thread.name == "harlearn progress":
            thread.join(30)
            assert not thread.is_alive()


def test_compiling_says_so(short_delay, capsys):
    from harlearn._core.compiled import inlined

    def double(x):
        return 2 * x

    double.__module__ = "harlearn.models.counts"
    caller = pytest.importorskip("numba").njit(lambda x: kernel(x))
    kernel = inlined(double)
    with _progress.waiting("Fitting", "auto"):
        assert caller(2) == 4
        until_drawn(_progress._CURRENT.get())
    assert "compiling this model's code" in capsys.readouterr().err
