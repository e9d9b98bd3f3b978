from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import harlearn as hl
from harlearn import distributions as d
from tests.cases import series

FAMILIES = [
    d.Normal(2.0),
    d.StudentT(0.5, 4.5),
    d.Slash(1.5, 2.5),
    d.ContaminatedNormal(1.2, 0.2, 0.1),
    d.ExponentialPower(2.0, 0.35),
    d.ExponentialPower(1.0, 4.0),
    d.TwoPieceNormal(1.0, 0.5, 2.0),
    d.TwoPieceT(-1.0, 2.0, 0.7, 5.0),
    d.TwoPieceSlash(0.3, 1.0, 1.6, 3.0),
    d.TwoPieceContaminatedNormal(0.0, 1.0, 3.0, 0.1, 0.05),
    d.SkewNormal(3.0, -4.0),
    d.SkewExponentialPower(15.0, 0.74, 0.58),
    d.SkewExponentialPower(1.0, -6.0, 0.3),
    d.SkewExponentialPower(1.0, 1.5, 3.0),
]
every_family = pytest.mark.parametrize("family", FAMILIES, ids=repr)


def integral(function, family, lower=-np.inf, upper=np.inf):
    mode = np.clip(family.params.get("loc", 0.0), lower, upper)
    pieces = [(a, b) for a, b in ((lower, mode), (mode, upper)) if a < b]
    options = {"epsabs": 0, "epsrel": 1e-10, "limit": 300}
    return sum(
        integrate.quad(lambda x: function(x) * family.pdf(x), *p, **options)[0] for p in pieces
    )


def test_every_named_family_is_tested_here():
    assert set(d.ERROR_FAMILIES.values()) <= set(map(type, FAMILIES))


@every_family
def test_mass_mean_and_variance_match_quadrature(family):
    assert integral(lambda x: 1, family) == pytest.approx(1, abs=1e-8)
    assert family.mean() == pytest.approx(integral(lambda x: x, family), abs=1e-7)
    assert family.var() == pytest.approx(integral(lambda x: (x - family.mean()) ** 2, family), 1e-7)


@every_family
@pytest.mark.parametrize("level", [1e-12, 1e-5, 0.01, 0.2, 0.45])
def test_both_tails_match_quadrature_and_invert(family, level):
    low, high = float(family.ppf(level)), float(family.ppf(1 - level))
    assert family.cdf(low) == pytest.approx(level, rel=1e-8)
    assert family.sf(high) == pytest.approx(1 - (1 - level), rel=1e-8)
    assert integral(lambda x: 1, family, upper=low) == pytest.approx(level, rel=1e-6)
    assert integral(lambda x: 1, family, lower=high) == pytest.approx(family.sf(high), rel=1e-6)


@every_family
def test_the_far_tails_stay_finite_and_ordered(family):
    x = np.array([10.0, 1e3, 1e6, 1e12]) * family.typical_scale
    for side in (x, -x):
        assert np.isfinite(family.logpdf(side)).all() and (np.diff(family.logpdf(side)) < 0).all()
    assert family.cdf(family.ppf(1e-100)) == pytest.approx(1e-100, rel=1e-6)
    assert_allclose(family.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan], atol=1e-300)
    assert list(family.ppf([0, 1])) == [-np.inf, np.inf]


@every_family
def test_the_sampler_follows_the_cdf(family):
    assert stats.kstest(family.rvs(20_000, random_state=0), family.cdf).pvalue > 0.001


@every_family
def test_analytic_gradients_match_differences(family):
    x = family.rvs(50, random_state=1)
    for exact, numeric in zip(family.gradient(x), d.ErrorFamily.gradient(family, x)):
        assert_allclose(exact, numeric, rtol=2e-4, atol=1e-6)


@every_family
def test_normal_scores_go_there_and_back(family):
    scores = np.linspace(-6, 6, 37)
    assert_allclose(family.to_normal(family.from_normal()(scores)), scores, atol=2e-3)


@pytest.mark.parametrize(
    ("family", "special_case"),
    [
        (d.StudentT(2.0, 3.0), stats.t(3, scale=2)),
        (d.TwoPieceT(1.0, 2.0, 2.0, 3.0), stats.t(3, 1, 2)),
        (d.TwoPieceNormal(1.0, 2.0, 2.0), stats.norm(1, 2)),
        (d.TwoPieceContaminatedNormal(tau=1.0), stats.norm()),
        (d.TwoPieceSlash(nu=1e8), stats.norm()),
        (d.ExponentialPower(2.0, 1.0), stats.norm(0, 2)),
        (d.ExponentialPower(2.0, 0.5), stats.laplace(0, 2)),
        (d.ExponentialPower(1.0, 0.75), stats.gennorm(1.5, scale=1.5 ** (1 / 1.5))),
        (d.SkewNormal(2.0, 3.0), stats.skewnorm(3, scale=2)),
        (d.SkewExponentialPower(2.0, -3.0, 1.0), stats.skewnorm(-3, scale=2)),
        (d.SkewExponentialPower(2.0, 0.0, 0.5), stats.laplace(0, 2)),
    ],
)
def test_special_cases_match_scipy(family, special_case):
    x, levels = np.linspace(-4, 4, 17), [0.001, 0.3, 0.9]
    assert_allclose(family.logpdf(x), special_case.logpdf(x), rtol=1e-6)
    assert_allclose(family.cdf(x), special_case.cdf(x), rtol=1e-6)
    assert_allclose(family.ppf(levels), special_case.ppf(levels), rtol=1e-6)


def test_the_slash_is_its_defining_mixture():
    rng = np.random.default_rng(0)
    mixture = rng.normal(size=20_000) / np.sqrt(rng.beta(0.8, 1, 20_000))
    assert stats.kstest(mixture, d.Slash(nu=0.8).cdf).pvalue > 0.001


def test_moments_that_do_not_exist_are_infinite():
    assert (
        d.StudentT(df=2).var() == d.TwoPieceT(0, 1, 2, 1.5).var() == d.Slash(nu=1).var() == np.inf
    )


def test_bad_parameters():
    with pytest.raises(ValueError, match="scale_left must be positive"):
        d.TwoPieceT(scale_left=0)
    with pytest.raises(ValueError, match="no parameter 'nu'; its parameters are scale, df"):
        d.get_family("t", nu=3)


@dataclass(frozen=True)
class Logistic(d.ErrorFamily):
    scale: float = 1.0
    parameters = (d.Parameter("scale", "scale"),)

    def logpdf(self, x):
        size = np.abs(x) / self.scale
        return -size - 2 * np.log1p(np.exp(-size)) - np.log(self.scale)

    def cdf(self, x):
        return stats.logistic.cdf(x, scale=self.scale)


def test_a_user_family_gets_working_defaults():
    assert Logistic(2.0).var() == pytest.approx(stats.logistic(scale=2).var())
    y = stats.logistic(3, 2).rvs(3000, random_state=0)
    model = hl.AR(errors=Logistic()).fit(y)
    assert model.error_params_["scale"] == pytest.approx(stats.logistic.fit(y)[1], rel=0.01)


@pytest.mark.parametrize("errors", [*d.ERROR_FAMILIES, "logistic"])
def test_every_family_works_in_every_linear_model(errors, monkeypatch):
    monkeypatch.setitem(d.ERROR_FAMILIES, "logistic", Logistic)
    X, normal = series()[["a", "b"]], {}
    for model in (
        hl.HAR((1, 3)),
        hl.AR(method="stepwise"),
        hl.AutoHAR(2, 4),
        hl.VectorHAR((1,)),
        hl.BayesianAR(n_draws=100, random_state=0),
    ):
        data = X if isinstance(model, hl.VectorHAR) else X["a"]
        for name in ("normal", errors):
            pipeline = hl.make_pipeline(hl.LogDifference(), model.set_params(errors=name)).fit(data)
            normal.setdefault(model, pipeline.score(data))
        assert pipeline.score(data) > normal[model] - 0.35
        lower, upper = pipeline.forecast_interval(3, n_paths=200)
        assert (lower < pipeline.forecast(3)).all(axis=None) and (lower < upper).all(axis=None)
