"""Make the reference: a page for each public class, and one for each module's functions."""

import json
from harlearn.base import SeriesContract
from harlearn.distributions import ErrorFamily
from harlearn.distributions._symmetric import Symmetric
import importlib
import inspect

from mkdocs.structure.files import File

import harlearn
from harlearn.base import SeriesModel

SECTIONS = {
    "Models": [""],
    "Transformers and pipelines": ["preprocessing", "pipeline"],
    "Evaluation": ["model_selection", "metrics", "diagnostics", "plotting"],
    "Revised data and hubs": ["hubs"],
    "Distributions": ["distributions"],
    "sktime": ["sktime"],
    "Data, Dask and warnings": ["datasets", "dask", "exceptions"],
}
#: Page, title and Markdown, by section.
pages = {}


def methods(kind):
    """Those to show on its page: not the ones that every model or every family has."""
    if kind.__module__.startswith("harlearn.sktime"):
        return []
    ours = (owner for owner in kind.__mro__ if owner.__module__.startswith("harlearn"))
    names = {name for owner in ours for name in vars(owner) if not name.endswith("_request")}
    if kind not in (SeriesModel, ErrorFamily) and issubclass(kind, SeriesContract | ErrorFamily):
        names -= {*dir(SeriesModel), *dir(ErrorFamily), *dir(Symmetric)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return [name for name, value in found.items() if inspect.isroutine(value) and value.__doc__]


def class_page(path, kind):
    names, note = methods(kind), ""
    if issubclass(kind, SeriesContract) and kind is not SeriesModel:
        note = "It has [the methods of every model][harlearn.base.SeriesModel]."
    if issubclass(kind, ErrorFamily) and kind is not ErrorFamily:
        note = "It has [the methods of every family][harlearn.distributions.ErrorFamily]."
    options = {"heading_level": 1, "members": names or False, "inherited_members": names}
    text = f"::: {path}\n    options: {json.dumps(options)}\n\n{note}\n"
    return f"api/{path}.md", path.rpartition(".")[2], text


def module_pages(name):
    module = importlib.import_module(f"harlearn.{name}".rstrip("."))
    values = {key: getattr(module, key) for key in module.__all__}
    if not name:  # the others are listed with their own modules
        elsewhere = {*harlearn.preprocessing.__all__, *harlearn.pipeline.__all__}
        values = {key: value for key, value in values.items() if key not in elsewhere}
        yield class_page("harlearn.base.SeriesModel", SeriesModel)
    is_together = inspect.isclass if name == "exceptions" else inspect.isfunction
    if together := [f"::: {module.__name__}.{key}" for key, v in values.items() if is_together(v)]:
        title = name if name in ("exceptions", "dask") else f"{name} functions"
        heading = f"# {module.__name__}\n\n{inspect.getdoc(module)}"
        yield f"api/{module.__name__}.md", title, "\n\n".join([heading, *together])
    for key, value in values.items():
        if inspect.isclass(value) and not is_together(value):
            yield class_page(f"{module.__name__}.{key}", value)
    if not name:
        for key in ("Summary", "SeriesTags", "SimpleModel"):
            yield class_page(f"harlearn.base.{key}", getattr(harlearn.base, key))
        yield class_page("harlearn.ensemble.Guard", harlearn.ensemble.Guard)


def on_config(config):
    for section, modules in SECTIONS.items():
        pages[section] = [page for name in modules for page in module_pages(name)]
    listed = [{section: [{title: path} for path, title, _ in own]} for section, own in pages.items()]
    config.nav.append({"Reference": ["api/index.md", *listed]})


def on_files(files, config):
    index = ["# Reference"]
    for section, own in pages.items():
        links = ", ".join(f"[{title}]({path.removeprefix('api/')})" for path, title, _ in own)
        index += [f"## {section}", links]
        for path, _, text in own:
            files.append(File.generated(config, path, content=text))
    files.append(File.generated(config, "api/index.md", content="\n\n".join(index)))
