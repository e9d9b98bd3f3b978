"""Outbreak detection."""

import pandas as pd
from sklearn.base import BaseEstimator

from harlearn._core.typing import Data
from harlearn._core.validation import check_levels
from harlearn.base import series_tags, unwrap
from harlearn.base._alarms import thresholds
from harlearn.base._members import has_contract
from harlearn.base._prediction import named_tables


def alarms(model: BaseEstimator, X: Data, level: float = 0.99) -> pd.DataFrame:
    """Flag the rows that are above what the model expects from the rows before them.

    A row's threshold is its one-step quantile. A row that passes it then counts as missing, so an
    outbreak does not lift its own threshold. Fit the model on years with no outbreak.

    While nothing is amiss, an alarm starts in about ``1 - level`` of the rows, or in fewer for
    small counts. It may then go on for some rows. A lasting rise stays flagged until the model is
    fitted again.

    Parameters
    ----------
    model : fitted model, pipeline or ensemble
        What is usual.
    X : array, Series or DataFrame
        The rows to watch, with their covariates. Training rows before them are their history.
    level : float, default 0.99
        The quantile that serves as the threshold.

    Returns
    -------
    DataFrame
        ``observed``, ``expected``, ``threshold`` and ``alarm``, for each row of ``X``. With several
        series, each of those holds a column for each series. A missing row raises no alarm.

    Examples
    --------
    >>> from harlearn import INGARCH
    >>> from harlearn.diagnostics import alarms
    >>> model = INGARCH.from_params(intercept=2, obs_coef=0.5, mean_coef=0.1).update([4, 6, 5])
    >>> alarms(model, [5, 30, 25, 20, 6])["alarm"].tolist()
    [False, True, True, True, False]
    """
    if not has_contract(model):
        raise TypeError(f"model must be a fitted harlearn model; got {type(model).__name__}.")
    if len(levels := check_levels(level)) != 1:
        raise ValueError(f"level must be one number, such as 0.99; got {level!r}.")
    if series_tags(model).aggregate > 1:
        raise ValueError("With aggregate above 1 a target includes later rows. Use aggregate=1.")
    model = unwrap(model)
    parts = [model.observed(X), *thresholds(model, X, levels[0])]
    table = dict(zip(("observed", "expected", "threshold"), parts))
    return named_tables(table | {"alarm": table["observed"] > table["threshold"]})
