"""Call peers in R, where they are installed."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

#: Negative binomial, with own and neighbour terms, and a seasonal endemic part by site.
HHH4 = """
counts <- if (ncol(y) > 1) sts(y, neighbourhood = unname(links)) else sts(y)
endemic <- if (ncol(y) > 1) ~ -1 + fe(1, unitSpecific = TRUE) else ~ 1
control <- list(
  ar = list(f = ~ 1), end = list(f = addSeason2formula(endemic, period = season[1])),
  family = "NegBin1", subset = 2:n_train[1])
if (ncol(y) > 1) control$ne <- list(f = ~ 1, weights = unname(links), normalize = TRUE)
"""


@cache
def has(package):
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run(package, code, **matrices):
    """Run `code` with these matrices defined, and return the numbers of its last expression."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"suppressMessages(library({package}))"]
        for name, values in matrices.items():
            np.savetxt(Path(folder, name), np.atleast_1d(values))
            lines.append(f'{name} <- unname(as.matrix(read.table("{name}")))')
        lines.append(f'write(format(as.numeric({{{code}}}), digits = 15), "result", 1)')
        Path(folder, "script.R").write_text("\n".join(lines))
        done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"R failed in {package}: {done.stderr[-500:]}")
        return np.loadtxt(Path(folder, "result"), ndmin=1)


def seconds(package, setup, call, repeats, **matrices):
    """The best time of `call`, measured inside R."""
    code = f'{setup}\nmin(replicate({repeats}, system.time({call})["elapsed"]))'
    return float(run(package, code, **matrices)[0])
