"""Every import path of a release gives today's own objects, with nothing loaded twice."""

import importlib
import pkgutil
import subprocess
import sys
from types import ModuleType

import pytest

import harlearn as hl
from harlearn._core.saved.moves import MOVED_NAMES
from tests.saved.record import read

#: Every module of every release, with the names in its `__all__`.
RELEASED = read("modules.json.gz")
#: Mechanisms that were taken out. They had no public name, and no saved model refers to them.
REMOVED = {
    f"harlearn.{name}"
    for name in [
        *("base.tables", "base.targets", "model_selection.plan"),  # before format 3
        *("counts.filter_kernel", "counts.likelihood_kernel", "counts.quantiles"),  # likewise
        *("_input.growing", "_parameters", "model_selection.row_notes"),
        *("auto.defaults", "ensemble.evidence", "screening.reach", "screening.readings"),
    ]
}


def test_every_released_module_and_exported_name_is_todays_own():
    modules = {name: importlib.import_module(name) for name in RELEASED.keys() - REMOVED}
    assert len(modules) > 300
    for name, module in modules.items():
        assert module is sys.modules[module.__name__], name
        for exported in set(RELEASED[name]) - {"spatial", "keep_old_paths"}:
            # Importing a module by its old name must not hide a function of that name.
            assert not isinstance(getattr(module, exported), ModuleType), (name, exported)
            # sktime has an adapter that is also called AutoForecaster.
            if exported in hl.__all__ and "sktime" not in name:
                assert getattr(module, exported) is getattr(hl, exported)
    by_file = {}
    for name, module in list(sys.modules.items()):
        if name.startswith("harlearn."):
            assert by_file.setdefault(module.__file__, module) is module, name


@pytest.mark.slow
def test_old_packages_are_attributes_in_a_new_process():
    code = (
        "import harlearn as hl; from harlearn.counts.ingarch import INGARCH;"
        "assert INGARCH is hl.INGARCH and hl.vector.VectorHAR is hl.VectorHAR;"
        "assert hl.linear.HAR is hl.HAR and hl.spatial.STBL is hl.STBL and hl.auto.AutoForecaster"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", ["nothing", "linear.nothing", "base.nothing"])
def test_a_path_that_never_existed_is_not_found(name):
    with pytest.raises(ModuleNotFoundError, match=f"harlearn.{name}"):
        importlib.import_module(f"harlearn.{name}")


def test_moved_names_are_where_they_were():
    for old, new in MOVED_NAMES.items():
        assert pkgutil.resolve_name(old) is pkgutil.resolve_name(new)
