"""The README, every example and the notebook must run. Building the site runs its own code."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

from tests import data

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
#: Each command, whether it needs the Korean files, and something that it must print.
EXAMPLES = {
    "quickstart.py": (False, "naive (last month)"),
    "korea_covid.py": (True, "(paper: 0.0953%)   0.0953%"),
    "cases_and_deaths.py": (True, "RRSE"),
    "counts.py": (False, "Chosen by out-of-sample log score"),
    "space_time.py": (True, "STBL against STARMA, distance weights"),
    "space_time.py mumps": (False, "stbl__weights"),
    "bayesian_ar.py 150": (False, "15.591 (2.165) [11.406, 19.771]"),
    "store_sales.py": (False, "store=2"),
    "volatility.py": (False, "gradient boosting of logs"),
    "flu_hospitalizations.py": (False, "wk inc flu hosp"),
}


def test_the_readme():
    namespace = {}
    for block in BLOCK.findall((ROOT / "README.md").read_text(encoding="utf-8")):
        exec(compile(block, "README.md", "exec"), namespace)
    plt.close("all")
    assert namespace["lower"].lt(namespace["upper"]).all()


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")


def run_example(command, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", command.split())
    runpy.run_path(str(ROOT / "examples" / sys.argv[0]), run_name="__main__")
    return capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("command", EXAMPLES)
def test_examples(command, monkeypatch, capsys):
    needs_korea, expected = EXAMPLES[command]
    if needs_korea:
        data.shared_path("korea_covid_daily.csv"), data.shared_path("korea_covid_regional.csv")
    assert expected in run_example(command, monkeypatch, capsys)


def test_the_volatility_example_says_when_it_has_no_real_data(monkeypatch, capsys):
    monkeypatch.delenv("HARLEARN_DATA", raising=False)
    measures = runpy.run_path(str(ROOT / "examples" / "volatility.py"))["load"]()
    assert "SIMULATED" in capsys.readouterr().out and (measures > 0).all(axis=None)


def test_no_example_is_left_out():
    assert {path.name for path in ROOT.glob("examples/[a-z]*.py")} == {
        c.split()[0] for c in EXAMPLES
    }


@pytest.mark.slow
def test_the_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert "image/png" in notebook.cells[-1].outputs[-1]["data"]
