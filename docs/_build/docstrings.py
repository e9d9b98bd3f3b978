"""Show docstrings as Python sees them, with the names of classes as links."""

import inspect
import re

import griffe

import harlearn

CLASSES = {
    name: f"{module.__name__}.{name}"
    for module in (harlearn, harlearn.preprocessing, harlearn.pipeline)
    for name in module.__all__
    if callable(getattr(module, name))
} | {"SeriesModel": "harlearn.base.SeriesModel"}


def link(name):
    target = CLASSES.get(name.rpartition(".")[2])
    return f"[`{name}`][{target}]" if target else f"`{name}`"


def see_also(section):
    entries = (line.split(" : ") for line in section[2].strip().splitlines())
    return section[1] + "".join(f"- `{name}`: {text}\n" for name, text in entries) + "\n"


class Linked(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring is None:
            return
        text = obj.docstring.value
        if obj.is_class and obj.path.startswith("harlearn.sktime._forecasters"):
            text = inspect.getdoc(griffe.dynamic_import(obj.path))  # it is completed at import
        text = re.sub(r"(See Also\n-+\n)((?:.+\n)+)\n", see_also, text)
        # The parser would read a type with quotes or braces as an expression, so spoil that invisibly.
        text = re.sub(r"""(?m)^([\w, ]+ : )(?=.*["{])""", "\\1\N{WORD JOINER}", text)
        # It needs a colon to split a list of names.
        text = re.sub(r"(?m)^(\w+(?:, \w+)+)\n(?=    \S)", r"\1 :\n", text)
        obj.docstring.value = re.sub(r"(?<!`)`([\w.]+)`(?!`)", lambda name: link(name[1]), text)
