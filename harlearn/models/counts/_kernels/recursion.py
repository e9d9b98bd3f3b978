"""The count recursion, written once, and its plain use over data."""

from typing import NamedTuple

from harlearn._core.compiled import always_inlined, in_place, inlined
from harlearn._core.typing import Array
from harlearn.models.counts import _link as link
from harlearn.models.counts._spec import FARTHEST, NEAREST, NEIGHBORS, OWN, SOURCE, STATE

to_input = inlined(link.to_input)
to_level = inlined(link.to_level)


class Past(NamedTuple):
    """The first axis of each is the source: `OWN` input, `NEIGHBORS`' input, or `STATE`."""

    tables: Array
    #: Each site's first row in the table, and the value that stands for all earlier ones.
    first: Array
    before: Array


@always_inlined
def term(spans: Array, span: int, past: Past, site: int, row: int) -> float:
    """The mean of one source over one span of lags."""
    source = spans[span, SOURCE]
    oldest = row - spans[span, FARTHEST]
    newest = row - spans[span, NEAREST]
    first = past.first[source, site]
    if newest < first:
        return past.before[source, site]
    total = past.tables[source, site, newest]
    if oldest == newest:
        return total
    for earlier in range(max(oldest, first), newest):
        total += past.tables[source, site, earlier]
    return (total + max(first - oldest, 0) * past.before[source, site]) / (newest - oldest + 1)


@inlined
def recur(
    spans: Array, start: int, params: Array, owner: int, past: Past, site: int, row: int
) -> float:
    """What the spans from `start` on add to the state, with the coefficients of `owner`."""
    total = 0.0
    for span in range(start, len(spans)):
        total += params[owner, 1 + span] * term(spans, span, past, site, row)
    return total


@inlined
def _sum_neighbors(past: Past, weights: tuple[Array, Array, Array], row: int) -> None:
    starts, neighbors, shares = weights
    for site in range(len(starts) - 1):
        total = 0.0
        for entry in range(starts[site], starts[site + 1]):
            if row >= past.first[OWN, neighbors[entry]]:
                total += shares[entry] * past.tables[OWN, neighbors[entry], row]
        past.tables[NEIGHBORS, site, row] = total


@in_place
def run_filter(
    spans: Array,
    params: Array,
    past: Past,
    mean_factor: Array,
    exposure: Array,
    weights: tuple[Array, Array, Array],
    is_log: bool,
) -> None:
    """Complete the states, which come in as the terms that owe nothing to the past.

    Missing inputs become predictions. `mean_factor` turns a level into the expected count, and
    `weights` is the neighbours' matrix in compressed sparse rows.
    """
    _, n_sites, n_rows = past.tables.shape
    limit = 345.0 if is_log else 1e150
    top = past.first[NEIGHBORS, 0]
    for row in range(top, n_rows):
        if row == top:  # it stands for the rows before it, and its prediction is never reported
            _sum_neighbors(past, weights, row)
            for site in range(n_sites):
                past.before[NEIGHBORS, site] = past.tables[NEIGHBORS, site, row]
        for site in range(n_sites):
            if row < past.first[OWN, site]:
                continue
            state = past.tables[STATE, site, row] + recur(spans, 0, params, site, past, site, row)
            past.tables[STATE, site, row] = state = min(max(state, -limit), limit)
            if past.tables[OWN, site, row] != past.tables[OWN, site, row]:
                mean = mean_factor[site, row] * to_level(state, is_log)
                past.tables[OWN, site, row] = to_input(mean, exposure[site, row], is_log)
        _sum_neighbors(past, weights, row)
