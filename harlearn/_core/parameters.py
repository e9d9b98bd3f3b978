"""Make `clone` and `get_params` quick, for ensembles that are fitted in milliseconds."""

from functools import lru_cache
from typing import Any


class RemembersParameters:
    """Mixin for an estimator. scikit-learn would read its signature anew in each call."""

    @classmethod
    def _get_param_names(cls: Any) -> list[str]:
        return list(_names(cls))


@lru_cache(256)
def _names(kind: Any) -> tuple[str, ...]:
    return tuple(super(RemembersParameters, kind)._get_param_names())
