import os

import matplotlib

matplotlib.use("Agg")

# Test workers already fill the cores, and BLAS threads would only fight over them.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
