"""Everything public has complete numpydoc, which agrees with the code."""

import importlib
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString
from sklearn.base import BaseEstimator

import harlearn as hl
from tests.cases import ESTIMATORS, fitted

MODULES = ["preprocessing", "pipeline", "distributions", "exceptions", *hl._LOADED_ON_USE]


def methods(kind):
    """Each public method, where it is documented."""
    for owner in kind.__mro__:
        if owner.__name__ == "Symmetric":  # its own are hooks for the built-in families
            continue
        for name, value in vars(owner).items():
            function = getattr(value, "__func__", getattr(value, "fn", value))
            is_ours = str(getattr(function, "__module__", "")).startswith("harlearn")
            if inspect.isfunction(function) and is_ours and name[0] != "_" and function.__doc__:
                yield function


def public():
    for module in [hl, *(importlib.import_module(f"harlearn.{name}") for name in MODULES)]:
        for value in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(value) or inspect.isclass(value):
                yield value
            if inspect.isclass(value) and module.__name__ != "harlearn.sktime":
                yield from methods(value)


def described(value, section):
    entries = NumpyDocString(inspect.cleandoc(value.__doc__))[section]
    assert all(entry.desc for entry in entries), f"{section} has an entry with no description"
    return {name.strip("* ") for entry in entries for name in (entry.name or entry.type).split(",")}


@pytest.mark.parametrize("value", dict.fromkeys(public()), ids=lambda value: value.__qualname__)
def test_parameters_and_results_are_described(value):
    is_class = inspect.isclass(value)
    if is_class and issubclass(value, Warning):
        assert value.__doc__
        return
    names = set(inspect.signature(value).parameters) - {"self", "cls"}
    is_result = is_class and not described(value, "Parameters")
    documented = described(value, "Attributes" if is_result else "Parameters")
    assert names <= documented if is_result else names == documented
    assert is_class or described(value, "Returns") or described(value, "Raises")
    if is_class and (issubclass(value, BaseEstimator) or "sktime" in value.__module__):
        sections = NumpyDocString(inspect.cleandoc(value.__doc__))
        assert sections["Attributes"] and sections["See Also"] and sections["Examples"]
        assert sections["References"] or "sktime" in value.__module__


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.BoundaryWarning")
@pytest.mark.parametrize(
    "name",
    {
        type(model): name
        for name, model in ESTIMATORS.items()
        if type(model).__name__ in hl.__all__
    }.values(),
)
def test_the_attributes_listed_are_those_that_exist(name):
    estimator = fitted(name)
    listed = dir(estimator) + dir(type(estimator))  # an instance leaves out the costly ones
    present = {key for key in listed if key.endswith("_") and key[0] != "_"}
    present = {key for key in present if hasattr(estimator, key)}  # as later versions' dir does
    assert described(getattr(hl, type(estimator).__name__), "Attributes") == present - {"classes_"}
