"""Long waits show a bar where somebody is looking, and a bar never stops the work."""

import contextlib
import gc
import io
import os
import threading

import nbclient
import nbformat
import numpy as np
import pytest
from sktime.datasets import load_airline

import harlearn as hl
from harlearn._core import progress as _progress
from harlearn.model_selection import backtest

X = np.random.default_rng(0).normal(100, 5, (40, 3))


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def no_delay(monkeypatch):
    monkeypatch.setattr(_progress, "_AUTO_DELAY", 0)


def said_to(stream, call):
    with contextlib.redirect_stderr(stream):
        call()
    return stream.getvalue()


def test_fits_tables_and_totals_count_their_parts(capsys):
    model = hl.AutoForecaster(None, progress=True).fit(X)
    said = capsys.readouterr().err
    count = len(model.params_)
    assert f"{count}/{count} members fitted" in said and f"{count}/{count} members tested" in said
    model.forecast_table(3, groups="total")
    assert "Forecasting: 100%" in capsys.readouterr().err


def test_by_default_a_terminal_gets_a_bar_and_a_log_gets_none(no_delay):
    assert "Backtesting: 100%" in said_to(Terminal(), lambda: backtest(hl.Naive(), X, 38))
    assert not said_to(io.StringIO(), lambda: backtest(hl.Naive(), X, 38))


def test_a_short_wait_draws_nothing(monkeypatch):
    monkeypatch.setattr(_progress, "_AUTO_DELAY", 3600)
    assert not said_to(Terminal(), lambda: backtest(hl.Naive(), X, 38))


@pytest.mark.slow
def test_by_default_a_notebook_gets_a_bar():
    code = (
        "import harlearn as hl; from harlearn._core import progress; progress._AUTO_DELAY = 0\n"
        "from harlearn.model_selection import backtest\n"
        "_ = backtest(hl.Naive(), [1.0, 3, 2, 5, 4, 6, 5, 8], 6)"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    outputs = nbclient.execute(notebook).cells[0].outputs
    assert "Backtesting: 100%" in "".join(each.text for each in outputs)


def test_false_silences_the_members_too(no_delay):
    model = hl.AutoForecaster(progress=False)
    assert not said_to(
        Terminal(), lambda: model.fit(load_airline()).forecast_table(3, cumulative="sum")
    )


def broken_pipe():
    read, write = os.pipe()
    os.close(read)
    return io.TextIOWrapper(io.FileIO(write, "w"), write_through=True)


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("progress", [True, "auto"])
@pytest.mark.parametrize("stream", [lambda: None, broken_pipe, closed])
def test_a_stream_that_fails_loses_only_the_bar(stream, progress, no_delay):
    expected = backtest(hl.Naive(), X, 38, progress=False)
    with contextlib.redirect_stderr(stream()):
        assert backtest(hl.Naive(), X, 38, progress=progress).equals(expected)
    # A failed write must not keep tqdm's lock from other threads.
    other = threading.Thread(
        target=said_to, args=[Terminal(), lambda: backtest(hl.Naive(), X, 38)], daemon=True
    )
    other.start()
    other.join(60)
    assert not other.is_alive()


def test_a_bar_starts_no_thread(monkeypatch, capsys):
    started = []
    monkeypatch.setattr(threading.Thread, "start", lambda thread: started.append(thread))
    backtest(hl.Naive(), X, 38, progress=True)
    assert "Backtesting" in capsys.readouterr().err and not started


def test_a_failed_call_leaves_no_wait():
    with pytest.raises(ValueError, match="NaN"):
        hl.AutoForecaster().fit(X * np.nan)
    assert _progress._CURRENT.get() is None


@pytest.mark.parametrize(("progress", "lines"), [("auto", 1), (True, 1), (False, 0)])
def test_compiling_is_said_once(progress, lines, capsys):
    import numba

    from harlearn._core.compiled import inlined

    def compile_one():
        def double(x):
            return 2 * x

        double.__module__ = "harlearn.models.counts"
        kernel = inlined(double)
        with _progress.waiting("Fitting", progress):
            assert numba.njit(lambda x: kernel(x))(2) == 4

    _progress._say_once.cache_clear()
    compile_one()
    compile_one()
    assert capsys.readouterr().err.count("compiling this model's code") == lines
    assert gc.isenabled()  # it is paused while a kernel compiles
