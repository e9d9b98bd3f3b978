"""A parameter that several forecasters have means the same in each."""

import inspect

import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import harlearn as hl
from harlearn import sktime as adapters
from harlearn.base import SeriesContract
from tests.cases import MODELS, series

#: The first instance of each class. A pipeline takes its settings from its steps.
INSTANCES = {type(model): model for model in reversed(MODELS.values())}
INSTANCES[hl.Pretrained] = MODELS["Pretrained"]
EXPORTED = [getattr(hl, name) for name in hl.__all__ if name != "SeriesPipeline"]
FORECASTERS = [k for k in EXPORTED if inspect.isclass(k) and issubclass(k, SeriesContract)]


@pytest.mark.parametrize("kind", FORECASTERS)
def test_every_forecaster_takes_progress_and_either_spelling_of_no_season(kind, capsys):
    X = series()[:60]
    model = clone(INSTANCES[kind])
    assert model.progress == "auto"
    with pytest.raises(ValueError, match="progress must be"):
        clone(model).set_params(progress="yes").fit(X)
    model.set_params(progress=False)
    has_season = "season_length" in model.get_params()
    # These have no season to set.
    without = (hl.RealizedHAR, hl.Ensemble, hl.Calibrated, hl.External, hl.Pretrained)
    assert has_season != (kind in without)
    if has_season:
        none, one = (clone(model).set_params(season_length=n).fit(X) for n in (None, 1))
        assert_array_equal(none.params_, one.params_)
        assert_array_equal(none.forecast_interval(1), one.forecast_interval(1))
        with pytest.raises(ValueError, match="season_length"):
            model.set_params(season_length=0).fit(X)
    assert not capsys.readouterr().err


def test_a_season_of_one_step_is_dropped_from_several():
    with_one = hl.AR(season_length=(1, 7), n_harmonics=(3, 2)).fit(series())
    assert with_one.params_.equals(hl.AR(season_length=7, n_harmonics=2).fit(series()).params_)


def test_an_adapters_released_parameters_keep_their_positions():
    names = list(inspect.signature(adapters.PanelHARForecaster).parameters)
    assert names[-3:] == ["robust", "as_panel", "progress"]
    for kind, place in {adapters.AutoForecaster: 9, adapters.EnsembleForecaster: 8}.items():
        assert list(inspect.signature(kind).parameters)[place] == "as_panel"
