"""Impulse responses and variance decompositions."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.preprocessing import StandardScaler
from statsmodels.tsa.api import VAR

import harlearn as hl
from tests.cases import RING, fitted, series


@pytest.fixture(scope="module")
def both():
    """HAR(1, 2) is VAR(2)."""
    table = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    X = np.log(table).diff().dropna().reset_index(drop=True)
    return hl.VectorHAR((1, 2)).fit(X), VAR(X).fit(2), X


def cube(table, column="response"):
    """Steps x series x shocks, as in statsmodels."""
    n_series = table["series"].nunique()
    return table[column].to_numpy().reshape(-1, n_series, table["step"].nunique()).T


@pytest.mark.parametrize("method", ["unit", "cholesky"])
def test_responses_and_bands_match_statsmodels(both, method):
    model, peer, _ = both
    table, irf = model.impulse_response(6, method), peer.irf(6)
    # statsmodels takes the coefficients off the covariance's degrees of freedom.
    factor = np.sqrt(peer.df_resid / peer.nobs)
    expected = irf.irfs if method == "unit" else irf.orth_irfs * factor
    assert_allclose(cube(table), expected, rtol=1e-6, atol=1e-12)
    errors = (cube(table, "upper") - cube(table, "lower")) / 3.92
    ratios = errors[1:3] / irf.stderr(orth=method != "unit")[1:3]
    assert ratios.min() > 0.75 and ratios.max() < 1.35 and abs(np.median(ratios) - 1) < 0.06


def test_decompositions_match_statsmodels_and_the_formula(both):
    model, peer, X = both
    assert_allclose(model.variance_decomposition(5, "cholesky"), peer.fevd(5).decomp[:, -1])
    psi, sigma = peer.ma_rep(4), peer.sigma_u.to_numpy()
    shares = ((psi @ sigma) ** 2).sum(axis=0) / sigma.diagonal()
    spillovers = model.variance_decomposition(5)
    assert_allclose(spillovers, shares / shares.sum(axis=1, keepdims=True))
    reordered = hl.VectorHAR((1, 2)).fit(X.iloc[:, ::-1]).variance_decomposition(5)
    assert_allclose(reordered.iloc[::-1, ::-1], spillovers)
    first = [model.impulse_response(3, m, shocks="realgdp") for m in ("generalized", "cholesky")]
    assert_allclose(first[0]["response"], first[1]["response"])


@pytest.mark.parametrize(
    "model",
    [
        hl.STARMA((1, 0), (1,), RING),
        hl.VectorHAR({"a": (1, 4), "b": (2,), "c": (1,)}, season_length=7),
    ],
    ids=["STARMA", "VectorHAR"],
)
def test_a_response_is_what_a_shock_adds_to_the_forecast(model):
    X = series()
    with hl.exceptions.collected_warnings():
        model.fit(X)
    shocked = X.copy()
    shocked.iloc[-1, 1] += 1
    change = model.with_history(shocked).forecast(6) - model.forecast(6)
    table = model.impulse_response(6, shocks="b")
    assert_allclose(cube(table)[..., 0], np.vstack([[0, 1, 0], change]), atol=1e-9)


def test_given_parameters_pipelines_and_refusals():
    given = hl.VectorHAR.from_params([[0.5, 0], [0.2, 0.1]], lags=(1,)).impulse_response(
        2, "cholesky"
    )
    assert given["lower"].equals(given["response"]) and given["response"][2] == 0.25
    scaled = hl.make_pipeline(StandardScaler(), hl.VectorHAR((1,))).fit(series())
    plain = hl.VectorHAR((1,)).fit(series())
    assert_allclose(scaled.variance_decomposition(3), plain.variance_decomposition(3))
    assert scaled.impulse_response(2).equals(scaled[-1].impulse_response(2))
    assert not hasattr(fitted("pipeline-log"), "impulse_response")
    for call, reason in [
        (lambda: fitted("STBL").impulse_response(2), "depends on the level"),
        (lambda: fitted("STARMA").impulse_response(2, "cholesky"), "method='unit'"),
        (lambda: plain.impulse_response(10**6), "shorten horizon"),
        (lambda: plain.impulse_response(2, shocks="z"), "shocks.*'z'"),
        (lambda: plain.variance_decomposition(2, "unit"), "method must be"),
    ]:
        with pytest.raises(ValueError, match=reason):
            call()
