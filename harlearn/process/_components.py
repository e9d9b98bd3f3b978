"""The terms of an additive model's one-step means."""

from typing import NamedTuple

from harlearn._core.typing import Array


class Components(NamedTuple):
    """Each broadcasts to rows x columns. The rest of a mean is due to the series' own past."""

    level: Array | float = 0.0
    season: Array | float = 0.0
    neighbors: Array | float = 0.0
    covariates: Array | float = 0.0
