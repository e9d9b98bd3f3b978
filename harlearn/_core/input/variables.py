"""Match frames that hold the same variables in different columns."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from harlearn._core.input.layout import ANY_KEY, Layout, variable_of
from harlearn._core.input.panel import Panel


def with_columns_like(panel: Panel, wanted: Sequence[Hashable]) -> Panel:
    """Repeat or merge the columns of a variable, where that gives wanted ones that it lacks."""
    layout = panel.layout
    if layout.labels is None or layout.labels == wanted or not isinstance(wanted[0], tuple):
        return panel
    by_variable = defaultdict(list)
    for column, label in enumerate(layout.labels):
        by_variable[variable_of(label)].append(column)
    values = np.array(panel.values)
    place = {label: column for column, label in enumerate(layout.labels)}
    replaced: set[int] = set()
    for label in wanted:
        columns = [] if label in place else by_variable[variable_of(label)]
        if len(columns) == 1 and is_for_all(layout.labels[columns[0]]):
            place[label] = columns[0]
        elif columns and is_for_all(label):
            highest = np.fmax.reduce(values[:, columns], axis=1)
            if (np.fmin.reduce(values[:, columns], axis=1) < highest).any():
                raise ValueError(
                    f"The covariate {variable_of(label)!r} was the same for all series at fit, "
                    "and now differs between them. Reshape the past and the future in one call "
                    "to long_to_wide, and fit again."
                )
            values[:, columns[0]] = highest
            place[label] = columns[0]
        else:
            continue
        replaced.update(columns)
    if not replaced:
        return panel
    gone = {layout.labels[column] for column in replaced} - set(wanted)
    place = {label: column for label, column in place.items() if label not in gone}
    order = np.array(list(place.values()))
    layout = replace(layout.take(order), labels=tuple(place), is_1d=False)
    return replace(panel, values=values[:, order], layout=layout)


def is_for_all(label: Hashable) -> bool:
    return not isinstance(label, tuple) or all(key == ANY_KEY for key in label[1:])


def with_blank_columns(panel: Panel, labels: Sequence[Hashable]) -> Panel:
    layout = panel.layout
    values = np.hstack([panel.values, np.full((len(panel.values), len(labels)), np.nan)])
    return replace(panel, values=values, layout=layout.with_labels(labels))


def with_ignored_like(panel: Panel, fitted: Layout) -> Panel:
    """With the fit's ignored columns in place of its own, so that it may have any or none."""
    layout = panel.layout
    if not (layout.labels and fitted.labels) or fitted.is_1d or layout.labels == fitted.labels:
        return panel
    kept = np.flatnonzero(~layout.is_ignored())
    if (layout.is_1d and layout.labels[0] not in fitted.labels) or not len(kept):
        return panel
    panel = replace(panel, values=panel.values[:, kept], layout=layout.take(kept))
    return with_blank_columns(panel, [fitted.names[column] for column in fitted.ignored or ()])
