"""Models saved in every released format still load and give the same results."""

import contextlib
import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harlearn as hl
from harlearn._core.saved import state
from harlearn.distributions import ERROR_FAMILIES, Normal
from harlearn.distributions import _registry as registry
from tests.cases import RING, fitted, series
from tests.saved.record import forecasts, future_covariates, read
from tests.saved.write import results

RELEASED = (1, 2, 3)
#: A guard of format 3 keeps its members and weights, but screens the data by today's rules.
GUARDED = {(3, "AutoForecaster"), (3, "outliers and a level shift")}
#: Some of the saved models were fitted to data with outliers in its last rows.
pytestmark = pytest.mark.filterwarnings("ignore::harlearn.exceptions.LastRowsWarning")


@pytest.mark.parametrize("version", range(1, state.FORMAT_VERSION + 1))
def test_every_format_loads_whole(version):
    saved = read(f"format_{version}.pickle.gz")
    assert len(saved) > 30
    for name, (content, expected) in saved.items():
        for now, then in zip(results(pickle.loads(content)), expected, strict=True):
            if isinstance(then, list):
                assert now == then, name
            elif (version, name) in GUARDED:
                assert (np.isnan(now) == np.isnan(then)).all(), name
                assert np.nanmedian(np.abs(now / then - 1)) < 0.005, name
            else:
                # Standard errors come from differences, which magnify a platform's rounding.
                assert_allclose(now, then, rtol=1e-4, err_msg=name)


@pytest.mark.parametrize("version", RELEASED)
def test_twelve_steps_are_what_the_release_forecast(version):
    saved, recorded = read(f"format_{version}.pickle.gz"), read(f"forecasts_{version}.json.gz")
    assert len(recorded) > 30
    for name, then in recorded.items():
        expected, noise = np.array(then["values"]), np.array(then["noise"])
        model = pickle.loads(saved[name][0])
        # Generators may change, so a simulated value is held to its spread over the seeds.
        allowed = 1e-7 * np.abs(expected) + 6 * noise
        if model.forecast_distribution(1, future_covariates(model, 1)).is_discrete:
            allowed[1:, 1:] += 1  # a simulated quantile may fall on the next count
        if (version, name) in GUARDED:
            allowed += 0.2 * (expected[3] - expected[1])  # of the 80% interval
        if name == "outliers and a level shift":
            # The second series ends in a thirtyfold value, which is now less likely to last.
            allowed[[0, 3], :, 1] = np.inf
        excess = np.abs(forecasts(model) - expected) - allowed
        assert excess.max() <= 0, (name, excess.max())


@pytest.mark.parametrize("name", ["HAR", "Difference", "pipeline-log"])
def test_a_newer_format_is_refused(name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(state, "FORMAT_VERSION", 99)
        content = pickle.dumps(fitted(name))
    with pytest.raises(ValueError, match="saved in format 99.*Upgrade harlearn"):
        pickle.loads(content)


def foreign_modules(content):
    seen = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            seen.add(module.partition(".")[0])
            return super().find_class(module, name)

    Watcher(io.BytesIO(content)).load()
    return seen - {"harlearn", "numpy", "builtins", "datetime"}


HOLIDAYS = pd.offsets.CustomBusinessDay(holidays=["2021-02-15", "2021-07-21"])
CALENDARS = [
    ("infer", {"freq": "D", "tz": "Europe/Berlin"}),
    ("infer", {"freq": "D", "tz": "+09:00"}),
    ("infer", {"freq": "h", "tz": "UTC"}),
    ("infer", {"freq": "SMS"}),
    ("infer", {"freq": pd.offsets.WeekOfMonth(week=1, weekday=2)}),
    ("M", {"freq": "ME"}),
    ("2H", {"freq": "2h"}),
    ("Q-NOV", {"freq": "QE-NOV"}),
    (HOLIDAYS, {"freq": HOLIDAYS}),
]


@pytest.mark.parametrize(("calendar", "dates"), CALENDARS)
def test_saved_state_holds_only_plain_values(calendar, dates):
    index = pd.date_range("2021-02-01", periods=123, **dates)
    geography = hl.Geography(RING)
    model = hl.STARMA(ma=(), geography=geography, calendar=calendar)
    content = pickle.dumps(model.fit(series(index[:120]).set_axis(range(3), axis=1)))
    assert not foreign_modules(content)
    assert pickle.loads(content).forecast(3).index.equals(index[120:])


def test_a_pytz_zone_in_format_1_loads_without_pytz(monkeypatch):
    monkeypatch.setitem(sys.modules, "pytz", None)
    content = (
        b"\x80\x02charlearn._input.labels\nLabelStyle\n)\x81}(Vkind\nVdatetime\nVzone\n"
        b"cpytz\n_p\n(VEurope/Berlin\nI3600\nI0\nVCET\ntRub."
    )
    assert pickle.loads(content).zone == "Europe/Berlin"
    assert sys.modules.get("pytz") is None


def test_a_failed_load_leaves_no_stand_in_for_pytz(monkeypatch):
    monkeypatch.setitem(sys.modules, "pytz", None)
    with contextlib.suppress(pickle.UnpicklingError, EOFError):
        pickle.loads(b"\x80\x02charlearn._input.labels\nLabelStyle\n)\x81}(Vkind\n")
    assert sys.modules.get("pytz") is None


@pytest.mark.parametrize("name", ["mine", "t"])
def test_loading_changes_no_registered_family(name, monkeypatch):
    monkeypatch.setattr(registry, "_RECEIVED", ({}, {}))
    with monkeypatch.context() as patch:
        patch.setitem(ERROR_FAMILIES, name, Normal)
        content = pickle.dumps(hl.AR(errors=name))
    before = dict(ERROR_FAMILIES)
    model = pickle.loads(content)
    assert before == ERROR_FAMILIES
    # A name that is not registered here still means what it meant when it was saved.
    assert type(model.fit(series()["a"]).error_distribution_) is before.get(name, Normal)


def test_a_members_warning_in_format_2_loads():
    content = (
        b"\x80\x02charlearn.exceptions\nAboutSeries\nVSeries 'a': x\n\x85\x81}Vremark\nVx\nsb."
    )
    assert pickle.loads(content) == "Series 'a': x"
