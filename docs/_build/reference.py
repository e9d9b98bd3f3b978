"""Make the reference: a page for each public class, and one for each module's functions."""

import importlib
import inspect

from mkdocs.structure.files import File

import harlearn
from harlearn.base import SeriesModel

SECTIONS = {
    "Models": [""],
    "Transformers and pipelines": ["preprocessing", "pipeline"],
    "Evaluation": ["model_selection", "metrics", "diagnostics", "plotting"],
    "Distributions": ["distributions"],
    "sktime": ["sktime"],
    "Data, Dask and warnings": ["datasets", "dask", "exceptions"],
}
SHARED = "It also has [the methods of every model][harlearn.base.SeriesModel]."
#: Page, title and Markdown, by section.
pages = {}


def methods(kind):
    """Those that are documented here: not the ones that every model or every family has."""
    parents = (SeriesModel, harlearn.distributions.ErrorFamily, harlearn.base.Composite)
    common = {name for p in parents if issubclass(kind, p) and kind is not p for name in dir(p)}
    if issubclass(kind, harlearn.base.Composite):
        common -= {"fit"}
    own = (c for c in kind.__mro__ if c.__module__.startswith("harlearn") and "sktime" not in c.__module__)
    names = {name for c in own for name in vars(c) if name[0] != "_" and not name.endswith("_request")}
    is_method = (n for n in names - common if inspect.isroutine(getattr(kind, n, None)))
    is_family = issubclass(kind, parents[1]) and kind is not parents[1]
    return sorted(n for n in is_method if getattr(kind, n).__doc__ or not is_family)


def class_page(path, kind):
    name, note = path.rpartition(".")[2], ""
    if issubclass(kind, harlearn.base.SeriesContract) and kind is not SeriesModel:
        note = SHARED
    if issubclass(kind, harlearn.distributions.ErrorFamily) and name != "ErrorFamily":
        note = "It has [the methods of every family][harlearn.distributions.ErrorFamily]."
    options = f"    options:\n      inherited_members: true\n      members: {methods(kind) or 'false'}"
    return f"api/{path}.md", name, f"::: {path}\n{options}\n      heading_level: 1\n\n{note}\n"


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
        yield class_page("harlearn.base.Summary", harlearn.base.Summary)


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
