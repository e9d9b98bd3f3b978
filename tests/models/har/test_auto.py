import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import harlearn as hl
from tests import data


@pytest.mark.parametrize("criterion", ["mse", "aic", "bic"])
@pytest.mark.parametrize("common_sample", [True, False])
@pytest.mark.parametrize("settings", [{}, {"fit_intercept": False}, {"exog": 1}], ids=str)
def test_the_search_equals_fitting_every_tuple(criterion, common_sample, settings):
    y = data.sunspots().to_numpy()[:110]
    X = np.column_stack([y, np.cos(np.arange(110) * 0.57)]) if "exog" in settings else y

    def value(lags):
        model = hl.HAR(lags, **settings).fit(X[9 - lags[-1] :] if common_sample else X)
        mse = model.error_params_["scale"] ** 2
        return mse if criterion == "mse" else getattr(model, f"{criterion}_") / model.nobs_

    tuples = [(1, *rest) for n in range(5) for rest in itertools.combinations(range(2, 10), n)]
    search = hl.AutoHAR(range(1, 6), 9, criterion, common_sample, **settings).fit(X)
    assert search.lags_ == min(tuples, key=value)
    assert_array_equal(search.params_, hl.HAR(search.lags_, **settings).fit(X).params_)


def test_an_offset_does_not_change_the_choice():
    y = data.sunspots()
    assert hl.AutoHAR(4, 20).fit(y + 1e10).lags_ == hl.AutoHAR(4, 20).fit(y).lags_


def test_searches_past_the_limit_are_refused():
    with pytest.raises(ValueError, match="lag combinations; the limit is 5,000,000"):
        hl.AutoHAR(8, 200).fit(data.sunspots())
    with pytest.raises(ValueError, match="n_lags=5 distinct lags do not fit in max_lag=3"):
        hl.AutoHAR(5, 3).fit(data.sunspots())
