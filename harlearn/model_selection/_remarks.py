"""Sum up the warnings of a backtest."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator

from harlearn._core.validation import list_some
from harlearn.exceptions import Remark

#: Labels, dates and numbers, which differ from origin to origin.
_PARTICULARS = re.compile(r"(?<!\w)'[^']*'|\([^)]*\)|and \d+ more|[\W\d]")
#: Warnings that start with these same letters, once those are gone, have one cause.
_LETTERS = 20


def one_of_each_kind(said: list[tuple[Hashable, Remark]]) -> Iterator[Remark]:
    """From each warning with its model's name: one for each class, with the first of each cause."""
    by_class = defaultdict(list)
    for name, remark in said:
        by_class[remark.category].append((name, remark))
    for category, own in by_class.items():
        causes = defaultdict(list)
        for _, remark in own:
            causes[_PARTICULARS.sub("", remark.text)[:_LETTERS]].append(remark)
        text = " ".join(map(_counted, causes.values()))
        if models := list(dict.fromkeys(repr(name) for name, _ in own if name is not None)):
            text += f" It concerns the model(s) {list_some(models)}."
        yield Remark(category, text)


def _counted(remarks: list[Remark]) -> str:
    series = tuple(dict.fromkeys(name for remark in remarks for name in remark.series))
    message = Remark(remarks[0].category, remarks[0].text, series).message
    return f"{message} This came up {len(remarks)} time(s) in the backtest."
