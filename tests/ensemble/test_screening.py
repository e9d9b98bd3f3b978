"""Which values are taken for flaws, and what each series is taken to be."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harlearn.ensemble._screening import Kinds, Outlook, Screen
from harlearn.ensemble._screening.report import in_doubt
from harlearn.process import Rows

STEADY = np.random.default_rng(0).normal(100, 4, 60)


def rows_of(y, exog=None):
    y = np.reshape(np.array(y, float), (len(y), -1))
    return Rows(y, y[:, :0] if exog is None else np.reshape(exog * 1.0, (len(y), -1)))


def changed(where, factor, y=STEADY):
    y = np.array(y, float)
    y[where] *= factor
    return y


def hidden(y, seasons=(), exog=None):
    rows = rows_of(y, exog)
    cleaned = Screen.fit(rows, seasons).cleaned(rows)
    return np.flatnonzero(np.isnan(cleaned[:, 0]) & ~np.isnan(rows.y[:, 0])).tolist()


def outlook_of(screen, y):
    rows = rows_of(y)
    return Outlook.of(screen, rows.y, screen.read(rows))


def outlook_after(y):
    return outlook_of(Screen.fit(rows_of(y)), np.append(y, np.nan)).take(-1)


@pytest.mark.parametrize("n_rows", [12, 30, 200])
def test_clean_series_are_left_alone(n_rows):
    rng = np.random.default_rng(n_rows)
    shape = n_rows, 300
    kinds = [
        rng.normal(100, 10, shape),
        np.exp(rng.normal(0.02, 0.05, shape).cumsum(axis=0)),
        rng.poisson(3, shape),
        rng.poisson(20, shape) * (rng.random(shape) < 0.5),
        rng.lognormal(0, 1, shape),
        rng.poisson(30, shape).cumsum(axis=0),
    ]
    for y in kinds:
        rows = rows_of(y)
        screen = Screen.fit(rows, (12.0,))
        assert np.mean(np.isnan(screen.cleaned(rows)) & (y != 0)) < 0.003
        assert (np.abs(screen.read(rows).shifts[-1]) > 0.1).sum() <= 3
        assert len(in_doubt(screen.read(rows).outliers)) <= 3


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize(
    ("where", "factor"),
    [([59], 0), ([59], 10), ([58, 59], 0.3), ([57], 0.1), ([0], 50), ([20, 21, 22, 23], 30)],
)
def test_flaws_are_hidden_in_any_units(where, factor, unit):
    assert hidden(unit * changed(where, factor)) == where


def test_an_outage_of_any_length_and_the_time_before_a_launch_are_hidden():
    assert hidden(changed(slice(10, 35), 0)) == list(range(10, 35))
    assert hidden(changed(slice(56), 0)) == list(range(56))
    assert hidden([0] * 40 + [1, 2, 1]) == []


def test_seasons_covariates_and_growth_explain_a_jump():
    is_peak = np.arange(60) % 30 == 29
    peaks = changed(is_peak, 6)
    assert hidden(peaks) == [29, 59]
    assert hidden(changed(9, 6, peaks)) == []  # what has happened three times is no outlier
    assert hidden(peaks, (30.0,)) == hidden(peaks, exog=is_peak) == []
    assert hidden(changed(slice(56, None), [3, 8, 20, 50])) == []


def test_an_old_outlier_is_kept_unless_it_is_gross():
    assert hidden(changed(30, 2)) == [] and hidden(changed(59, 2)) == [59]


@pytest.mark.parametrize("where", [36, 37, 38, 39])
@pytest.mark.parametrize("factor", [0, 0.1, 0.45, 0.56, 1.9, 2.5, 6])
def test_a_value_that_breaks_a_strong_season_is_hidden(where, factor):
    """Some of these are ordinary changes, but not in their quarter."""
    y = np.tile([0.4, 0.3, 0.5, 1], 10) * STEADY[:40]
    assert hidden(y, (4.0,)) == []
    assert hidden(changed(where, factor, y[: where + 1]), (4.0,)) == [where]


@pytest.mark.parametrize("n_rows", [37, 38, 39, 40])
@pytest.mark.parametrize("factor", [1, 0.2, 4])
def test_a_gap_in_a_strong_season_is_no_jump_and_hides_none(n_rows, factor):
    y = changed(-1, factor, (np.tile([0.4, 0.3, 0.5, 1], 10) * STEADY[:40])[:n_rows])
    y[-2] = np.nan
    assert hidden(y, (4.0,)) == [n_rows - 1] * (factor != 1)


@pytest.mark.parametrize("n_rows", [37, 38, 39, 40])
def test_a_last_value_is_taken_out_of_a_strong_season_by_degrees(n_rows):
    y = (np.tile([0.4, 0.3, 0.5, 1], 10) * STEADY[:40])[:n_rows]
    each = [rows_of(changed(-1, factor, y)) for factor in np.geomspace(0.4, 2.5, 120)]
    cleaned = [Screen.fit(rows, (4.0,)).cleaned(rows)[-1, 0] for rows in each]
    departures = np.nan_to_num(np.log(cleaned / y[-1]))
    assert 0.15 < np.abs(departures).max() < 0.4 and np.abs(np.diff(departures)).max() < 0.15


def test_the_still_rows_of_a_sparse_series_are_no_jumps():
    """Its usual change is zero, so theirs over it is undefined."""
    y = np.where(np.arange(60) % 5 == 0, STEADY, 0.0)
    panel = rows_of(np.c_[changed(30, 50, y), y.cumsum(), np.zeros(60), changed(30, 10)])
    detector = Screen.fit(panel).detector
    degrees = detector.degrees(panel, detector.excesses(panel))
    assert degrees[30, 3] == 1 and not degrees[1:][np.diff(panel.y, axis=0) == 0].any()


@pytest.mark.parametrize("where", [59, slice(55, None)])
def test_a_jump_is_taken_out_by_degrees(where):
    cleaned = []
    for factor in np.geomspace(1, 3, 200):
        rows = rows_of(changed(where, factor))
        cleaned.append(np.ravel(Screen.fit(rows).cleaned(rows)[where])[0])
    cleaned = np.nan_to_num(cleaned, nan=cleaned[0])
    assert cleaned.max() > cleaned[0] + 10 and cleaned[-1] == pytest.approx(cleaned[0], abs=8)
    assert np.abs(np.diff(cleaned)).max() < 8


def test_a_slight_jump_does_not_mask_a_flaw_after_it():
    for factor in np.geomspace(1.1, 1.4, 10):
        assert hidden(changed(59, 0, changed(slice(56, None), factor)))[-1:] == [59]


@pytest.mark.parametrize("y", [STEADY, STEADY - 100])
def test_a_new_level_is_shown_as_the_old_one(y):
    moved = y + 150 * (np.arange(60) >= 55)
    rows = rows_of(moved)
    screen = Screen.fit(rows)
    cleaned, shifts, _ = screen.read(rows)
    assert_allclose(np.delete(cleaned[:, 0] - y, [55, 56]), 0, atol=10)
    assert_allclose(screen.detector.moved(cleaned, shifts)[57:, 0], moved[57:])
    # If an update takes the step back, nothing of it is left.
    assert_array_equal(screen.cleaned(rows_of(y))[:, 0], y)


def test_a_level_that_the_series_has_often_had_is_not_new():
    y = np.r_[np.full(40, 200), np.geomspace(200, 20, 30), np.full(20, 20), np.full(4, 200)]
    rows = rows_of(y * np.resize(STEADY, 94) / 100)
    _, shifts, outliers = Screen.fit(rows).read(rows)
    assert len(outliers) == 1 and not shifts.any()


def test_both_readings_last_for_six_values():
    held, believed = (outlook_after(changed(slice(-n, None), 2)) for n in (1, 4))
    assert_allclose([held.other_level, -believed.other_level, believed.shift], np.log(2), atol=0.12)
    assert held.other_chance == believed.other_chance == 0.15 and held.shift == 0
    assert outlook_after(changed(slice(53, None), 2)).other_chance == 0


def test_the_chance_of_a_withdrawal_grows_with_the_zeros():
    each = [outlook_after(changed(slice(-n, None), 0)).withdrawal_chance for n in (2, 4, 20)]
    assert_allclose(np.ravel(each), [0, 0.75, 0.99])
    assert outlook_after(np.tile([5, 0, 0, 0, 0, 0], 10)).withdrawal_chance == 0


def test_each_series_has_its_own_kind():
    counts = np.random.default_rng(0).poisson(5, 60) * 1.0
    columns = counts, changed(9, -1, counts), counts - 5, STEADY, counts.cumsum()
    kinds = Kinds.of(np.transpose([*columns, changed(40, 0.9, STEADY.cumsum())]))
    assert kinds.is_count.tolist() == [True, True, False, False, True, False]
    assert kinds.is_signed.tolist() == [False, False, True, False, False, False]
    assert kinds.is_total.tolist() == [False, False, False, False, True, True]
    assert Kinds.of(changed(20, 0.9, STEADY.cumsum())[:30, None]).is_total


@pytest.mark.parametrize("step", [-700, 5000])
def test_a_running_total_is_shown_without_its_revisions_and_backlogs(step):
    rises = np.round(STEADY)
    rises[40] += step
    rows = rows_of(rises.cumsum())
    screen = Screen.fit(rows)
    cleaned, shifts, _ = screen.read(rows)
    rises = np.diff(cleaned[:, 0])
    assert_allclose(np.sort(rises)[:54], 100, atol=15)  # a few rows may be hidden
    assert np.nanmax(rises) < 115
    assert_allclose(screen.detector.moved(cleaned, shifts)[-1], rows.y[-1])


@pytest.mark.parametrize("seed", range(10))
def test_no_outlook_depends_on_its_own_row_or_a_later_one(seed):
    rng = np.random.default_rng(seed)

    def flawed():
        y = rng.poisson(100, (80, 6)) * 1.0
        y[:, -2:] = y[:, -2:].cumsum(axis=0)
        for column in [*range(6), *range(3)]:
            start = rng.integers(80)
            y[start : start + rng.choice([1, 2, 4, 80]), column] *= rng.choice([0, 20, -1, np.nan])
        return y

    y = flawed()
    screen = Screen.fit(rows_of(y), (7.0,))
    cleaned, outlook = screen.cleaned(rows_of(y)), outlook_of(screen, y)
    for row in range(1, 80, 3):
        mixed = np.vstack([y[:row], flawed()[row:]])
        other = outlook_of(screen, mixed)
        assert_array_equal(screen.cleaned(rows_of(mixed))[:row], cleaned[:row])
        for name, values in vars(outlook).items():
            assert_array_equal(getattr(other, name)[: row + 1], values[: row + 1], name)
