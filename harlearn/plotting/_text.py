"""Legends that cover nothing, and fonts that can write the labels."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter


class _WholeTicks(ScalarFormatter):
    """Each tick gives its whole value, with no offset or multiplier above the axis."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) + (super().get_offset() if x else "")[1:]

    def get_offset(self) -> str:
        return ""


def legend_above(ax: Axes) -> None:
    """Between the plot and any title, in as many columns as fit."""
    if type(ax.yaxis.get_major_formatter()) is ScalarFormatter:  # its multiplier would be covered
        ax.yaxis.set_major_formatter(_WholeTicks())
    labels = ax.get_legend_handles_labels()[1]
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    widths = np.array([0.36 + 0.062 * len(label) for label in labels])
    fitting = (
        n for n in range(len(labels), 0, -1) if sum(map(max, np.array_split(widths, n))) < inches
    )
    across = next(fitting, 1)
    spacing = {"borderaxespad": 0.2, "borderpad": 0, "columnspacing": 1, "handlelength": 1.4}
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=across,
        frameon=False,
        fontsize="small",
        **spacing,
    )
    # A title makes way for the label of an axis on top, though not for a legend.
    spacer = ax.secondary_xaxis("top")
    spacer.set_xticks([])
    spacer.spines["top"].set_visible(False)
    lines = "\n".join(" " * -(-len(labels) // across))
    spacer.set_xlabel(lines, fontsize="medium", labelpad=2, linespacing=1.35)


def _can_write(path: str, letters: str) -> bool:
    with suppress(OSError, RuntimeError):  # a font that cannot be read
        font = font_manager.get_font(path)
        is_placeholder = "Last Resort" in font.family_name
        return not is_placeholder and all(font.get_char_index(ord(letter)) for letter in letters)
    return False


@cache
def _family_with(letters: str) -> str | None:
    manager = font_manager.fontManager
    known = [font.fname for font in manager.ttflist]
    # matplotlib's list dates from its first run, so it lacks fonts that were installed since.
    for path in [*known, *sorted(set(font_manager.findSystemFonts()) - set(known))]:
        if _can_write(path, letters):
            if path not in known:
                manager.addfont(path)
            return font_manager.get_font(path).family_name
    return None


def use_fitting_fonts(ax: Axes) -> Any:
    """Give text that its font cannot write an installed one to fall back on."""
    for text in ax.findobj(Text):
        if not text.get_text().isascii():
            path = font_manager.findfont(text.get_fontproperties())
            lacking = [
                c for c in sorted(set(text.get_text())) if c > "~" and not _can_write(path, c)
            ]
            if lacking and (family := _family_with("".join(lacking))):
                text.set_fontfamily([*text.get_fontfamily(), family])
    return ax
