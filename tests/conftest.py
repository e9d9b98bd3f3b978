import gc
import importlib
import os

import matplotlib
import pytest

matplotlib.use("Agg")

# Test workers already fill the cores, and BLAS threads would only fight over them.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture
def scoringrules():
    """It compiles for seconds as it is imported, which every worker would do while collecting."""
    return importlib.import_module("scoringrules")


def pytest_collection_finish():
    """Thousands of tests are in memory by now, and each collection of garbage would visit them."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
