"""The two links, in Python plain enough for both NumPy and `harlearn._core.compiled`."""

from typing import Any

import numpy as np

from harlearn._core.typing import Numeric


def to_input(count: Numeric, exposure: Numeric, is_log: bool) -> Any:
    """What the recursion takes in."""
    return np.log1p(count) - np.log(exposure) if is_log else count / exposure


def to_level(state: Numeric, is_log: bool) -> Any:
    """The rate per unit of exposure. The cap is just past the largest value that paths hold."""
    return np.exp(np.minimum(state, 346.5)) if is_log else state
