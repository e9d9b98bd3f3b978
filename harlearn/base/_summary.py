"""The result of `summary()`."""

from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

_MOST_ROWS = 200


def _format(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True, repr=False)
class Summary:
    """Estimates and fit criteria: text in a terminal, HTML in a notebook.

    Attributes
    ----------
    title : str
        The estimator.
    facts : dict
        The fit criteria.
    table : DataFrame
        A row for each parameter, or for each (series, parameter) in a batch.
    notes : tuple of str
        Caveats and warnings.
    """

    title: str
    facts: dict[str, Any]
    table: pd.DataFrame
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0)
        facts = [f"{name:<{width}}  {_format(value)}" for name, value in self.facts.items()]
        table = self.table.to_string(float_format=_format, max_rows=_MOST_ROWS)
        return "\n".join([self.title, *facts, "", table, *self.notes])

    def _repr_html_(self) -> str:
        facts = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(_format(value))}</td></tr>"
            for name, value in self.facts.items()
        )
        table = self.table.to_html(float_format=_format, max_rows=_MOST_ROWS, escape=True)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<div><h4>{escape(self.title)}</h4><table>{facts}</table>{table}{notes}</div>"
