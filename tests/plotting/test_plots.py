import io
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import harlearn as hl
from harlearn import diagnostics, plotting
from harlearn.datasets import korea_provinces
from harlearn.model_selection import backtest
from tests import data
from tests.cases import N_TRAIN, RING, every_model_in_full_runs, fitted, series
from tests.panels import VALUES, wide

AWKWARD = r"$\oops{ in US$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def check(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert ax.get_xlabel() and ax.get_ylabel()
    assert ax.get_legend() or ax.figure.legends or len(ax.figure.axes) == 2  # or a colour bar
    return ax


@every_model_in_full_runs
def test_every_model_can_be_plotted(name):
    model, (_, axes) = fitted(name), plt.subplots(2, 2)
    plotting.plot_forecast(model, 5, series="b", actual=series()[N_TRAIN:], ax=axes[0, 0])
    lines = {line.get_label(): line.get_ydata() for line in axes[0, 0].lines}
    assert_allclose(lines["forecast"], model.forecast(5)["b"])
    assert_allclose(lines["actual"], series()["b"][N_TRAIN:95])
    for plot, ax in zip(
        (plotting.plot_residuals, plotting.plot_qq, plotting.plot_pit), axes.flat[1:]
    ):
        assert plot(model, series="b", ax=ax) is ax and ax.get_legend()
    check(axes[0, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "index", [None, pd.period_range("2000", periods=120, freq="M"), pd.RangeIndex(120)]
)
def test_every_plot_takes_awkward_names(index):
    X = series(index).rename(columns={"a": AWKWARD})
    bayes = hl.BayesianAR(1, "normal", exog=[AWKWARD, "c"], n_draws=100, random_state=0).fit(X)
    spatial = hl.STARMA(ma=(), weights=RING).fit(X)
    for ax in (
        plotting.plot_forecast(hl.AR().fit(X[AWKWARD]), 1),
        *plotting.plot_sites(spatial, 4).ravel(),
        plotting.plot_acf(X[AWKWARD]),
        plotting.plot_pacf(X[AWKWARD]),
        plotting.plot_stacf(X, RING),
        plotting.plot_stpacf(X, RING),
        plotting.plot_cusum(X[AWKWARD]),
        plotting.plot_trace(bayes, AWKWARD),
        plotting.plot_posterior(bayes, AWKWARD),
        plotting.plot_weights(spatial),
        plotting.plot_alarms(spatial, X, series=AWKWARD),
        *plotting.plot_impulse_response(spatial, 3, shocks=AWKWARD).ravel(),
        plotting.plot_variance_decomposition(hl.VectorHAR((1,)).fit(X), 3),
    ):
        check(ax)


def test_the_fan_has_the_models_intervals_and_arrays_continue_their_rows():
    model = hl.AR().fit(series()["a"].to_numpy())
    ax = plotting.plot_forecast(model, 3, coverages=[0.9])
    corners = ax.collections[0].get_paths()[0].vertices
    assert set(corners[:, 0]) == {120, 121, 122}
    assert_allclose(np.unique(corners[:, 1]), np.sort(np.ravel(model.forecast_interval(3, 0.9))))


def test_the_count_pit_is_flat_for_the_right_family_only():
    y = hl.INGARCH.from_params(0.5, 0.5, family="negative-binomial", size=1.5).simulate(
        20_000, 1, 0
    )[0]

    def heights(family):
        ax = plotting.plot_pit(hl.INGARCH(1, 0, family=family).fit(y))
        return np.array([bar.get_height() for bar in ax.patches])

    assert_allclose(heights("negative-binomial"), 1, atol=0.05)
    assert heights("poisson")[0] > 1.3 and heights("poisson").mean() == pytest.approx(1)


def test_bars_and_images_hold_the_values():
    x, korea = series()["a"], korea_provinces()
    bars = plotting.plot_acf(x, 5).containers[0]
    assert_allclose([bar.get_height() for bar in bars], diagnostics.acf(x, 5)[1:])
    image = check(plotting.plot_weights(korea, "population")).images[0].get_array()
    assert_allclose(image.filled(0), korea.weights("population").toarray())
    assert (
        len(check(plotting.plot_weights(sparse.eye_array(2000, k=1))).collections[0].get_offsets())
        == 1999
    )


def test_mistakes():
    with pytest.raises(ValueError, match="series must name one of the modelled columns"):
        plotting.plot_forecast(fitted("HAR"), 3)
    with pytest.raises(TypeError, match="Only a Bayesian model"):
        plotting.plot_trace(fitted("HAR"))
    check(plotting.plot_posterior(fitted("BayesianAR"), "power", series="c"))


def test_a_backtest_and_a_group():
    from harlearn.model_selection import backtest

    results = backtest({"ar": hl.AR(), "naive": hl.Naive()}, series(), 110, 2, n_paths=100)
    over_time, losses, _ = plotting.plot_backtest(results, series="b", horizon=2)
    shown = results.query("model == 'ar' and series == 'b'")
    assert_allclose(over_time.lines[0].get_ydata(), shown.query("horizon == 2")["forecast"])
    assert_allclose(losses.lines[0].get_ydata(), shown.groupby("horizon")["wis"].mean())
    past, forecast = plotting.plot_forecast(fitted("HAR"), 3, groups={"ab": ["a", "b"]}).lines
    assert_allclose(forecast.get_ydata(), fitted("HAR").forecast(3)[["a", "b"]].sum(axis=1))
    assert past.get_ydata()[-1] == series().iloc[89, :2].sum()


@pytest.mark.parametrize("name", ["acf", "pacf"])
def test_correlations_of_a_model_are_those_of_its_residuals(name):
    model = fitted("HAR")
    bars = getattr(plotting, f"plot_{name}")(model, 5, series="b").containers[0]
    expected = getattr(diagnostics, name)(model.resid_["b"], 5)[1:]
    assert_allclose([bar.get_height() for bar in bars], expected)


@pytest.mark.parametrize("size", [(8, 4), (3.5, 3)])
def test_a_legend_covers_neither_the_data_nor_a_title(size):
    ax = plt.subplots(figsize=size, layout="constrained")[1]
    plotting.plot_forecast(fitted("HAR"), 5, series="a", actual=series()[N_TRAIN:], ax=ax)
    title = ax.set_title("A title")
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.y1 <= legend.y0 and legend.y1 <= title.get_window_extent().y0
    assert legend.x1 <= ax.figure.bbox.x1


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
def test_neither_an_outlier_nor_a_huge_band_flattens_the_rest():
    x = series()["a"]
    spiked = x.mask(x.index == x.index[-9], 1e5)
    wide = hl.AR.from_params([0.5], errors="t", error_params={"df": 1.1, "scale": 2})
    wild = hl.SeriesPipeline.from_params(hl.LogDifference(), wide, history=x)
    for model in (hl.AR().fit(x).update(spiked), wild):
        ax = check(plotting.plot_forecast(model, 9))
        assert np.ptp(ax.get_ylim()) < 8 * np.ptp(x)
        assert "off the chart, up to" in ax.get_legend().get_texts()[-1].get_text()
    assert np.ptp(plotting.plot_residuals(hl.AR(errors="t").fit(spiked)).get_xlim()) < 200
    ordinary = plotting.plot_forecast(hl.AR().fit(x), 9)
    assert ordinary.get_autoscaley_on()


def test_a_label_that_the_default_font_lacks_gets_another():
    name = "\N{MATHEMATICAL BOLD FRAKTUR CAPITAL A}"  # only in the STIX fonts that matplotlib ships
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message="Glyph")
        check(plotting.plot_forecast(hl.AR().fit(series()["a"].rename(name)), 3))
        check(plotting.plot_weights(hl.Geography({name: ["b"], "b": [name]})))


def test_a_backtest_on_one_axes():
    results = backtest(hl.AR(), series(), 110)
    ax = plt.subplots()[1]
    assert plotting.plot_backtest(results, series="b", ax=ax) is ax
    assert ax.lines[0].get_ydata().tolist() == results.query("series == 'b'")["forecast"].tolist()
    with pytest.raises(ValueError, match="one Axes, or three"):
        plotting.plot_backtest(results, ax=plt.subplots(2)[1])
    with pytest.raises(ValueError, match=r"lacks \['lower'\]"):
        plotting.plot_backtest(results.drop(columns="lower"))


def test_series_with_their_own_covariates_and_their_sums():
    X = wide()
    model = hl.PanelHAR(exog=VALUES[1:]).fit(X[:110])
    means = model.forecast(4, X[110:])["units"]
    options = {"exog": X[110:], "actual": X[110:]}
    for chosen, columns in [((3, "tea"), [2]), ("store=3", [2, 3])]:
        past, forecast, actual = plotting.plot_forecast(
            model, 4, series=chosen, groups="store", **options
        ).lines
        assert forecast.get_ydata() == pytest.approx(means.iloc[:, columns].sum(axis=1).to_numpy())
        assert actual.get_ydata().tolist() == X.iloc[110:114, columns].sum(axis=1).tolist()
        assert past.get_ydata()[-1] == X.iloc[109, columns].sum()
    assert plotting.plot_sites(model, 4, **options).flat[1].get_ylabel() == "units, 7, jam"
    results = backtest(model, X, 115, groups="store")
    assert (
        plotting.plot_backtest(results, series=(7, "jam"))[0]
        .get_ylabel()
        .startswith("units, 7, jam")
    )
    for plot in (plotting.plot_residuals, plotting.plot_qq, plotting.plot_pit):
        assert plot(model, series=(7, "jam")).has_data()


def test_alarms_responses_and_shares_are_those_of_the_tables():
    model, X = fitted("VectorHAR"), series()
    table = diagnostics.alarms(model, X, 0.9)
    lines = plotting.plot_alarms(model, X, 0.9, series="b").lines
    assert_allclose(lines[2].get_ydata(), table["threshold"]["b"])
    assert_allclose(lines[3].get_ydata(), X["b"][table["alarm"]["b"]])
    panel = plotting.plot_impulse_response(model, 4, series=["c", "a"])[0, 1]
    expected = model.impulse_response(4).query("shock == 'b' and series == 'c'")
    assert_allclose(panel.lines[1].get_ydata(), expected["response"])
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("steps after a shock to b", "c")
    bars = plotting.plot_variance_decomposition(model, 4).containers
    assert_allclose([each.datavalues for each in bars], model.variance_decomposition(4).T)


def test_the_space_time_band_allows_for_shared_shocks():
    rng = np.random.default_rng(0)
    for z, n_independent in (
        (rng.normal(size=(400, 3)), 1200),
        (rng.normal(size=(400, 1)) * [1, 1, 1], 400),
    ):
        band = plotting.plot_stacf(z, RING).containers[-1]
        assert band.datavalues[0] / 2 == pytest.approx(1.96 / np.sqrt(n_independent), rel=0.1)


def test_actual_values_keep_to_the_history_that_is_shown():
    y = series()["a"]
    ax = plotting.plot_forecast(hl.AR().fit(y[:N_TRAIN]), 5, history=10, actual=y)
    (actual,) = (line for line in ax.lines if line.get_label() == "actual")
    assert_allclose(actual.get_ydata(), y[N_TRAIN - 10 : N_TRAIN + 5])


@pytest.mark.parametrize(("factor", "offset"), [(1e7, 0), (1e-9, 0), (1e-3, 5000)])
def test_ticks_give_whole_values_since_the_legend_would_cover_a_multiplier(factor, offset):
    ax = check(plotting.plot_forecast(hl.AR().fit(series()["a"] * factor + offset), 3))
    assert not ax.yaxis.get_offset_text().get_text()
    shown = [
        float(label.get_text().replace("\N{MINUS SIGN}", "-")) for label in ax.get_yticklabels()
    ]
    assert_allclose(shown, ax.get_yticks())


def test_the_histogram_divides_out_a_changing_scale():
    model = hl.AR(volatility="garch").fit(data.sunspots())
    assert plotting.plot_residuals(model).get_xlabel() == "standardised error"
    assert diagnostics.msd(model) == pytest.approx(diagnostics.msd(model.residuals(), stats.norm))


def test_a_name_that_starts_with_an_underscore_is_in_the_legend():
    y = np.random.default_rng(0).normal(size=60)
    legend = plotting.plot_backtest(backtest({"_base": hl.Naive()}, y, 55))[0].get_legend()
    assert any(text.get_text().endswith("_base") for text in legend.get_texts())
