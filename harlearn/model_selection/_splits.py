"""Cross-validation by dates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from harlearn._core.input.labels import read_labels
from harlearn._core.typing import Array, Columns, Data
from harlearn._core.validation import check_integer
from harlearn.preprocessing._row_labels import as_table, row_times


class DateSplit(BaseCrossValidator):
    """`~sklearn.model_selection.TimeSeriesSplit` by dates, for a long table in any order.

    All the rows of one date stay together, and every test date is after every training date.

    Parameters
    ----------
    n_splits : int, default 5
        The number of test periods. They follow one another, up to the last date.
    test_size : int, optional
        The dates in each. By default the dates are cut into ``n_splits + 1`` equal parts.
    time : column label or list of them, optional
        As in `~harlearn.ForecastRegressor`. By default the index.
    gap : int, default 0
        The dates to leave out before each test period.

    Examples
    --------
    >>> import pandas as pd
    >>> from harlearn.model_selection import DateSplit
    >>> table = pd.DataFrame({"week": [3, 1, 2, 1, 2, 3], "shop": list("aaabbb")})
    >>> [test.tolist() for _, test in DateSplit(2, time="week").split(table)]
    [[2, 4], [0, 5]]
    """

    def __init__(
        self, n_splits: int = 5, test_size: int | None = None, time: Columns = None, gap: int = 0
    ) -> None:
        self.n_splits = n_splits
        self.test_size = test_size
        self.time = time
        self.gap = gap

    def get_n_splits(self, X: Data = None, y: Data = None, groups: Data = None) -> int:
        """Return the number of splits.

        Parameters
        ----------
        X, y, groups : optional
            Ignored.

        Returns
        -------
        int
            ``n_splits``.
        """
        return check_integer("n_splits", self.n_splits)

    def split(self, X: Data, y: Data = None, groups: Data = None) -> Iterator[tuple[Array, Array]]:
        """Return the training rows and the test rows of each split, earliest first.

        Parameters
        ----------
        X : DataFrame, Series or array
            The table. Rows without times each count as one date.
        y, groups : optional
            Ignored.

        Returns
        -------
        iterator of (array, array)
            Positions among the rows of ``X``: to train on, and to test on.
        """
        table = as_table(pd.DataFrame(X) if np.ndim(X) == 1 else X)
        ranks = np.arange(len(table))
        if (times := row_times(table, self.time)) is not None:
            codes, distinct = pd.factorize(times)
            ticks = read_labels(pd.Index(distinct, name=times.name))[0]
            ranks = np.unique(ticks, return_inverse=True)[1][codes]
        n_splits, n_dates = self.get_n_splits(), ranks.max() + 1
        size = (
            n_dates // (n_splits + 1)
            if self.test_size is None
            else check_integer("test_size", self.test_size)
        )
        first = n_dates - n_splits * size
        if not size or first <= check_integer("gap", self.gap, 0):
            raise ValueError(
                f"X has {n_dates} dates, which are too few for {self!r}. Lower n_splits, test_size "
                "or gap."
            )
        for start in range(first, n_dates, size):
            is_tested = (ranks >= start) & (ranks < start + size)
            yield np.flatnonzero(ranks < start - self.gap), np.flatnonzero(is_tested)
