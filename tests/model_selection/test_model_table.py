import numpy as np
import pytest
from numpy.testing import assert_allclose

import harlearn as hl
from harlearn.exceptions import DataWarning
from harlearn.model_selection import compare_criteria, model_table
from tests.cases import MODELS, fitted, series

pytestmark = pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
Y = series()["a"]


def test_models_of_the_same_values_keep_their_own_figures():
    models = {"small": hl.AR(1).fit(Y[1:]), ("large", "t"): hl.AR(2, "t").fit(Y)}
    with hl.exceptions.collected_warnings():
        table = model_table(models, "white")
        assert table.index.unique(0).tolist()[:5] == ["intercept", "lag_1", "lag_2", "scale", "df"]
        for (_, column), model in zip(table.items(), models.values()):
            assert_allclose(column.xs("estimate", level=1).dropna(), model.params_)
            assert column["lag_1", "std_error"] == model.standard_errors("white")["lag_1"]
            assert (column["aic", ""], column["n_values", ""]) == (model.aic_, 118)
    assert np.isnan(table.loc[("lag_2", "estimate"), "small"])


@pytest.mark.parametrize(
    "other", [hl.AR(4), hl.INGARCH(), hl.make_pipeline(hl.Difference(), hl.AR())]
)
def test_other_criteria_are_on_shared_rows(other):
    models = {"ar": hl.AR().fit(Y), "other": other.fit(Y)}
    table = model_table(models).xs("", level=1).T
    assert_allclose(table.iloc[:, :4], compare_criteria(models, Y).iloc[:, :4])


def test_different_data_has_no_criteria():
    with pytest.warns(DataWarning, match="cannot be compared"):
        table = model_table({"a": hl.AR().fit(Y), "b": hl.AR().fit(series()["b"])})
    assert table.loc["aic"].isna().all(axis=None) and table.loc["lag_1"].notna().all(axis=None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.BoundaryWarning")
def test_every_model_fits_in_one_table():
    models = {name: fitted(name) for name in MODELS}
    table = model_table(models | {"given": hl.AR.from_params([0.5])})
    assert table.loc[("b: lag_1", "estimate"), "HAR"] == models["HAR"].params_.loc["b", "lag_1"]
    has_criteria = [hasattr(m, "aic_") and name != "RegressorHAR" for name, m in models.items()]
    assert table.loc["aic"].iloc[0].notna().tolist() == [*has_criteria, False]
