"""Run each page's Python as the site is built, and show what a notebook would show.

A block that starts with `# hide` shows only its output. Any warning of harlearn's fails the build.
A page that reads HARLEARN_DATA is shown without output if that is not set.
"""

import ast
import contextlib
import html
import io
import json
import os
import re
import warnings
from pathlib import Path

import matplotlib
import pandas as pd
from latex2mathml.converter import convert
from mkdocs.structure.files import File
from mkdocs.utils import get_relative_url

from harlearn.exceptions import HarlearnWarning

os.environ["TQDM_DISABLE"] = "1"  # bars would only fill the build's log
matplotlib.use("Agg")
import matplotlib.pyplot as plt

BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
MATH = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
NOTEBOOK = Path(__file__).parents[2] / "examples" / "tutorial.ipynb"
figures = {}


def on_files(files, config):
    cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    texts = [
        "```python\n{}\n```".format("".join(cell["source"]))
        if cell["cell_type"] == "code"
        else "".join(cell["source"])
        for cell in cells
    ]
    texts.insert(1, "[Download the notebook](tutorial.ipynb)")
    files.append(File.generated(config, "tutorial.md", content="\n\n".join(texts) + "\n"))
    files.append(File.generated(config, "tutorial.ipynb", abs_src_path=str(NOTEBOOK)))


def run(code, namespace, name):
    """Return what was printed, and the value of a last expression."""
    tree, printed = ast.parse(code), io.StringIO()
    is_shown = isinstance(tree.body[-1], ast.Expr) and not code.rstrip().endswith(";")
    last = ast.Expression(tree.body.pop().value) if is_shown else None
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.simplefilter("error", HarlearnWarning)
        exec(compile(tree, name, "exec"), namespace)
        value = last and eval(compile(last, name, "eval"), namespace)
    return printed.getvalue(), value


def as_text(text):
    return f"```{{.text .output}}\n{text.rstrip()}\n```"


def shown(value):
    if isinstance(value, pd.DataFrame):
        table = value.to_html(border=0, na_rep="", float_format=lambda v: f"{v:,.0f}" if abs(v) >= 1000 else f"{v:.4g}")
        return '<div class="output">{}</div>'.format(table.replace(' class="dataframe"', ""))
    return as_text(repr(value))


def on_page_markdown(markdown, page, **_):
    namespace, name = {"__name__": "__main__"}, page.file.src_uri

    if 'environ["HARLEARN_DATA"]' in markdown and "HARLEARN_DATA" not in os.environ:
        return markdown

    def with_output(block):
        printed, value = run(block[1], namespace, name)
        parts = [] if block[1].startswith("# hide") else [block[0]]
        parts += [as_text(printed)] if printed else []
        parts += [shown(value)] if value is not None and not plt.get_fignums() else []
        for figure in map(plt.figure, plt.get_fignums()):
            path, image = f"figures/{Path(name).stem}-{len(figures)}.png", io.BytesIO()
            figure.savefig(image, dpi=130, bbox_inches="tight")
            figures[path], url = image.getvalue(), get_relative_url(path, page.url)
            label = ", ".join(filter(None, (ax.get_ylabel() for ax in figure.axes))) or "the text"
            parts.append(f'<a href="{url}"><img src="{url}" alt="Chart of {html.escape(label)}"></a>')
        plt.close("all")
        return "\n\n".join(parts) + "\n"

    return BLOCK.sub(with_output, markdown)


def on_page_content(content, **_):
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""

    def typeset(match):
        display = "block" if match[1] == "div" else "inline"
        formula = convert(html.unescape(match[2]), display=display)
        return f'<{match[1]} class="arithmatex">{formula}</{match[1]}>'

    return MATH.sub(typeset, content)


def on_post_build(config):
    Path(config.site_dir, "figures").mkdir(exist_ok=True)
    for path, image in figures.items():
        Path(config.site_dir, path).write_bytes(image)
    figures.clear()
