"""Imports, layering, and the compiled kernels' cache."""

import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import harlearn

PACKAGE = Path(harlearn.__file__).parent
LAYERS = [
    {"_core", "_version", "exceptions"},
    {"distributions"},
    {"process"},
    {"base", "geography"},
    {"preprocessing"},
    {"pipeline"},
    {"models"},
    {"ensemble"},
    {
        "spatial",
        "sktime",
        "plotting",
        "model_selection",
        "metrics",
        "diagnostics",
        "datasets",
        "dask",
        "hubs",
    },
]
FIT = """
import harlearn as hl
from harlearn.models.starma._residual_kernel import recurse
model = hl.STARMA.from_params([[0.5, 0.25]], weights=[[0, 1], [1, 0]])
print(hl.__file__, model.predict([[4, 8], [0, 0]])[1, 0], sum(recurse.stats.cache_hits.values()))
"""


def start(code, folder=None, **variables):
    options = {
        "cwd": folder,
        "env": os.environ | variables,
        "text": True,
        "stdout": subprocess.PIPE,
    }
    return subprocess.Popen([sys.executable, "-c", code], **options)


def output(process):
    text = process.communicate()[0]
    assert process.returncode == 0
    return text.split()


@pytest.mark.slow
def test_importing_and_fitting_har_load_nothing_heavy():
    code = "import sys, harlearn; harlearn.AR().fit([1, 3, 2, 5, 4, 4]); print(*sys.modules)"
    assert not {"sktime", "numba", "matplotlib", "torch"} & set(output(start(code)))


def imports_of(path):
    """Every harlearn module that a file imports from, if only for a type or inside a function."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("harlearn."):
            folder = PACKAGE.parent.joinpath(*node.module.split("."))
            for name in (alias.name for alias in node.names):
                is_module = (folder / f"{name}.py").exists()
                found.add(f"{node.module}.{name}" if is_module else node.module)
    return found


IMPORTS = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): imports_of(path)
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def test_imports_point_downward():
    layers = {name: number for number, names in enumerate(LAYERS) for name in names}
    for module, imported in IMPORTS.items():
        for name in imported:
            assert name in IMPORTS, f"{module} imports from the old path {name}"
            assert layers[name.split(".")[1]] <= layers[module.split(".")[1]], (module, name)


def test_no_modules_import_each_other_in_a_circle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())  # or it raises CycleError
    assert len(order) == len(IMPORTS)


def test_only_packages_look_public():
    for module in set(IMPORTS) - {"harlearn.exceptions"}:
        assert "._" in module or PACKAGE.parent.joinpath(*module.split(".")).is_dir(), module


@pytest.mark.slow
def test_two_processes_compile_at_once_and_a_third_loads_the_result(tmp_path):
    racers = [start(FIT, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert [output(racer)[-2] for racer in racers] == ["4.0", "4.0"]
    assert output(start(FIT, NUMBA_CACHE_DIR=str(tmp_path)))[-2:] == ["4.0", "1"]


@pytest.mark.slow
def test_an_install_with_nowhere_to_write(tmp_path):
    copy = shutil.copytree(
        PACKAGE, tmp_path / "harlearn", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not bind root, but nobody can make a folder where a file already is.
    for folder in [copy, *(path for path in copy.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    blocked = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(copy / "__pycache__")
    )
    *source, value, _ = output(start(FIT, tmp_path, **blocked))
    assert " ".join(source) == str(copy / "__init__.py") and value == "4.0"
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_the_cache_sees_an_edit_to_another_file_and_stays_out_of_the_package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(PACKAGE, tmp_path / "harlearn", ignore=ignored)
    code = "import harlearn as hl; print(hl.INGARCH.from_params(1, 0.5).predict([4, None, 0])[2])"
    variables = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    assert output(start(code, tmp_path, **variables)) == ["2.5"]
    link = copy / "models" / "counts" / "_link.py"
    edited = "if is_log else count / exposure * (1 + (count == 3))"  # only the compiled fill is 3
    link.write_text(link.read_text().replace("if is_log else count / exposure", edited))
    assert output(start(code, tmp_path, **variables)) == ["4.0"]
    assert not list(copy.rglob("*.nbi")) and list((tmp_path / "cache").rglob("*.nbi"))


def test_no_function_is_over_100_lines():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                assert node.end_lineno - node.lineno < 100, (path, node.name)


def test_tools_use_no_private_member():
    for path in (path for tool in LAYERS[-1] for path in (PACKAGE / tool).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                assert ast.unparse(node.value) in ("self", "cls"), (path, node.attr)
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
                assert not re.match("'_[a-z]", ast.unparse(node.args[1])), path
