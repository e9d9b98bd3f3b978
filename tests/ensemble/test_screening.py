"""Which values are taken for flaws, and what each series is taken to be."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harlearn.ensemble._screening import Kinds, Screen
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


def outlook_after(y, n_steps=1):
    screen = Screen.fit(rows_of(y))
    return screen.read(rows_of(np.append(y, [np.nan] * n_steps)))[1].take(np.arange(-n_steps, 0))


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
        assert (screen.read(rows)[1].shift[-1] != 0).sum() + len(screen.level_shifts) <= 3
        assert len(screen.doubts(rows)) <= 3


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
    peaks = changed(is_peak, 3)
    assert hidden(peaks) == [29, 59]
    assert hidden(peaks, (30.0,)) == hidden(peaks, exog=is_peak) == []
    assert hidden(changed(slice(56, None), [3, 8, 20, 50])) == []


@pytest.mark.parametrize("where", [19, 36, 37, 38, 39])
@pytest.mark.parametrize("factor", [0, 0.1, 0.45, 0.56, 1.9, 2.5, 6])
def test_a_value_that_breaks_a_strong_season_is_hidden(where, factor):
    """Some of these are ordinary changes, but not in their quarter."""
    y = np.tile([0.4, 0.3, 0.5, 1], 10) * STEADY[:40]
    assert hidden(y, (4.0,)) == []
    assert hidden(changed(where, factor, y), (4.0,)) == [where]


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
    assert 0.15 < np.abs(departures).max() < 0.3 and np.abs(np.diff(departures)).max() < 0.12


def test_the_still_rows_of_a_sparse_series_are_no_jumps():
    """Its usual change is zero, so theirs over it is undefined."""
    y = np.where(np.arange(60) % 5 == 0, STEADY, 0.0)
    panel = rows_of(np.c_[changed(30, 50, y), y.cumsum(), np.zeros(60), changed(30, 10)])
    degrees = Screen.fit(panel).detector.find(panel)[0]
    assert degrees[30, 3] == 1 and not degrees[1:][np.diff(panel.y, axis=0) == 0].any()


def test_a_peak_that_a_covariate_made_need_not_come_again():
    is_promoted = np.isin(np.arange(60), [35, 47])
    assert hidden(changed(is_promoted, 3), (12.0,)) == [59]
    assert hidden(changed(is_promoted, 3), (12.0,), is_promoted) == []


@pytest.mark.parametrize("where", [0, 30, 59, slice(50, None)])
def test_a_jump_is_taken_out_by_degrees(where):
    cleaned = []
    for factor in np.geomspace(1, 3, 200):
        rows = rows_of(changed(where, factor))
        cleaned.append(np.ravel(Screen.fit(rows).cleaned(rows)[where])[0])
    cleaned = np.nan_to_num(cleaned, nan=cleaned[0])
    assert cleaned.max() > cleaned[0] + 15 and cleaned[-1] == pytest.approx(cleaned[0], abs=8)
    assert np.abs(np.diff(cleaned)).max() < 8


def test_a_slight_jump_does_not_mask_a_flaw_after_it():
    for factor in np.geomspace(1.1, 1.4, 10):
        assert hidden(changed(59, 0, changed(slice(56, None), factor)))[-1:] == [59]


@pytest.mark.parametrize("y", [STEADY, STEADY - 100])
def test_a_new_level_is_shown_as_the_old_one(y):
    moved = y + 150 * (np.arange(60) >= 55)
    rows = rows_of(moved)
    cleaned, outlook = Screen.fit(rows).read(rows)
    assert_allclose(cleaned[:, 0], y, atol=10)
    assert_allclose((outlook.shift + outlook.factor * cleaned)[56:, 0], moved[56:])
    # If an update takes the step back, nothing of it is left.
    assert_array_equal(Screen.fit(rows).cleaned(rows_of(y))[:, 0], y)


def test_a_level_that_the_series_has_had_before_is_not_new():
    waves = np.tile(np.r_[np.geomspace(20, 400, 15), np.geomspace(400, 20, 15)], 3)
    y = np.r_[waves, np.full(20, 20), np.full(4, 200)] * np.resize(STEADY, 114) / 100
    screen = Screen.fit(rows_of(y))
    assert len(screen.doubts(rows_of(y))) == 1 and not screen.level_shifts


def test_both_readings_last_for_six_values():
    held = outlook_after(changed(59, 10))
    assert held.high.item() == pytest.approx(10 * STEADY[59]) and np.isnan(held.low.item())
    believed = outlook_after(changed(slice(56, None), 3))
    assert_allclose([believed.low.item(), believed.high.item()], [STEADY[55], 3 * STEADY[59]])
    settled = outlook_after(changed(slice(53, None), 3))
    assert settled.low_chance.item() == settled.high_chance.item() == 0


def test_the_chance_of_a_withdrawal_grows_with_the_zeros():
    chances = [outlook_after(changed(slice(-n, None), 0)).low_chance.item() for n in (4, 10, 30)]
    assert_allclose(chances, [3 / 4, 9 / 10, 29 / 30])
    assert outlook_after(np.tile([5, 0, 0, 0, 0, 0], 10)).low_chance.item() == 0


def test_each_series_has_its_own_kind():
    counts = np.random.default_rng(0).poisson(5, 60) * 1.0
    columns = counts, changed(9, -1, counts), counts - 5, STEADY, counts.cumsum()
    kinds = Kinds.of(np.transpose([*columns, changed(40, 0.9, STEADY.cumsum())]))
    assert kinds.is_count.tolist() == [True, True, False, False, True, False]
    assert kinds.is_signed.tolist() == [False, False, True, False, False, False]
    assert kinds.is_total.tolist() == [False, False, False, False, True, True]
    assert Kinds.of(changed(20, 0.9, STEADY.cumsum())[:30, None]).is_total


@pytest.mark.parametrize("step", [-700, -150, 5000])
def test_a_running_total_is_shown_without_its_revisions_and_backlogs(step):
    rises = np.round(STEADY)
    rises[40] += step
    rows = rows_of(rises.cumsum())
    cleaned, outlook = Screen.fit(rows).read(rows)
    rises = np.diff(cleaned[:, 0])
    assert_allclose(np.sort(rises)[:54], 100, atol=15)  # a few rows may be hidden
    assert np.nanmax(rises) < 115
    assert_array_equal((cleaned + outlook.shift)[-1], rows.y[-1])
    assert outlook.lowest[-1] == rows.y[-2]


def test_only_growth_that_has_been_kept_up_reaches_past_the_record():
    assert outlook_after(STEADY, 52).ceiling.max() == pytest.approx(2.3 * STEADY.max())
    line = np.arange(1.0, 11)
    assert (outlook_after(line, 100).ceiling[:, 0] > 10 + np.arange(1, 101)).all()
    assert_allclose(outlook_after(2 ** np.arange(9.0), 5).ceiling[1:, 0] / 256, [4, 4, 4, 4])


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
    cleaned, outlook = screen.read(rows_of(y))
    for row in range(1, 80, 3):
        other_shown, other = screen.read(rows_of(np.vstack([y[:row], flawed()[row:]])))
        assert_array_equal(other_shown[:row], cleaned[:row])
        for name, values in vars(outlook).items():
            assert_array_equal(getattr(other, name)[: row + 1], values[: row + 1], name)
