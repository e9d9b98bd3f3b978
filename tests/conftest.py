import gc
import os

import matplotlib

matplotlib.use("Agg")

# Test workers already fill the cores, and BLAS threads would only fight over them.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def pytest_collection_finish():
    """Thousands of tests are in memory by now, and each collection of garbage would visit them."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
