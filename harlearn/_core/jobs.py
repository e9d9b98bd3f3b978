"""Run jobs on whichever joblib backend is active."""

from collections.abc import Iterable
from typing import Any

from joblib import Parallel


def run_jobs(jobs: Iterable[Any], n_jobs: int | None, **options: Any) -> Iterable[Any]:
    """Results come in order, and one by one where the backend can do that."""
    try:
        parallel = Parallel(n_jobs, return_as="generator", **options)
    except ValueError:
        parallel = Parallel(n_jobs, **options)
    return parallel(jobs)
