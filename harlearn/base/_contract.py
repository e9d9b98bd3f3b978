"""The estimator contract that models and pipelines share."""

from harlearn.base._forecasting import Forecasting
from harlearn.base._prediction import Prediction


class SeriesContract(Prediction, Forecasting):
    """Prediction, scoring, forecasting and updating, for every model and pipeline.

    Examples
    --------
    >>> from harlearn import AR
    >>> model = AR.from_params(coef=[0.5])
    >>> model.predict([8.0, 2.0, 6.0])
    array([nan,  4.,  1.])
    >>> model.update([8.0, 2.0, 6.0]).forecast(2)
    array([3. , 1.5])
    """
