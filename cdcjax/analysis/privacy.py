"""Which totals of a membership file may be shown. None may reveal the pay or the pension of fewer than five people.

A cell that is too small is merged with others. So is one that would leave too few people when it is taken from the
total, or from the cells of another table. Every study merges the same cells, so two reports reveal no more than one.
"""

import itertools
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Int

from cdcjax.membership.records import STATUSES

if TYPE_CHECKING:
    from cdcjax.membership.members import Members

FEWEST_PEOPLE = 5

Cells = Int[np.ndarray, " rows"]
"""Each row's cell in one table."""


def too_few(people: Float[np.ndarray, "*cells"]) -> Bool[np.ndarray, "*cells"]:
    """Whether a total over this many people must not be shown. A total over nobody reveals nothing."""
    return (people > 0) & (people < FEWEST_PEOPLE)


def private_cells(members: "Members") -> xr.Dataset:
    """Flag the statuses, types and employers that reports must merge, and the totals that they must leave out.

    The last entry by employer is for the rows that name none. With no membership file there is nobody to protect.
    """
    if (start := members.start) is None:
        return xr.Dataset()
    placement = members.placement
    roster = members.roster
    is_member = roster.rows_in_fund()
    with_pay, with_pension, with_later_pay = start.count * np.array(
        [placement.works & is_member, (start.pension > 0) & is_member, placement.works & ~is_member]
    )
    # Where a whole total is left out, so is every cell of it.
    people = [counts for counts in (with_pay, with_pension) if not too_few(counts.sum())]
    types = len(members.kinds())
    employers = len(roster.labels) + 1
    status = placement.status.astype(int)
    kind = np.array([terms.type for terms in placement.groups])[placement.group]
    employer = np.asarray(roster.of_row, int) % employers

    by_status = _to_merge(status, len(STATUSES), people, [])
    shown = [_merged(status, by_status)]
    by_type = _to_merge(kind, types, people, shown)
    shown.append(_merged(kind, by_type))
    both = kind * len(STATUSES) + status
    hides_both = _to_merge(both, types * len(STATUSES), people, []).any() or by_status.any() or by_type.any()
    by_employer = _to_merge(employer, employers, people, shown if hides_both else [both])
    flags = {
        "status_is_merged": ("status", by_status),
        "type_is_merged": ("type", by_type),
        "employer_is_merged": ("employer", by_employer),
        "joiner_is_merged": ("employer", _to_merge(employer, employers, [with_later_pay], [])),
        "hides_type_by_status": hides_both,
        "hides_pay": too_few(with_pay.sum()),
        "hides_pensions": too_few(with_pension.sum()),
    }
    return xr.Dataset(flags)


def years_to_show(
    starting: Float[np.ndarray, "series years"], allowed: Bool[np.ndarray, " years"], has_cash: bool = False
) -> Bool[np.ndarray, " years"]:
    """Choose years in which to show running totals, given how many people join each total in each year.

    Between one such year and the next, and after the last, there are enough people or none. With cash, the same goes
    for those of the year itself.
    """
    is_shown = np.zeros(len(allowed), bool)
    after = 0
    for year in np.flatnonzero(allowed).tolist():
        edges = [after, year, year + 1] if has_cash else [after, year + 1]
        spans = np.split(starting, edges, axis=1)[1:]
        if not any(too_few(span.sum(axis=1)).any() for span in spans):
            is_shown[year] = True
            after = year + 1
    return is_shown


def _merged(cells: Cells, is_merged: Bool[np.ndarray, " cells"]) -> Cells:
    return np.where(is_merged[cells], is_merged.argmax(), cells)


def _to_merge(
    cells: Cells, count: int, people: list[Float[np.ndarray, " rows"]], shown: list[Cells]
) -> Bool[np.ndarray, " cells"]:
    """Choose the cells to merge into one: those that are too small, and then the next smallest until all is safe.

    `people` has each row's head count for each amount that the table gives. `shown` are the tables beside it.
    """
    sizes = np.array([np.bincount(cells, counts, count) for counts in people]).reshape(-1, count)
    is_merged = np.array(too_few(sizes).any(axis=0))
    for counts, size in zip(people, sizes, strict=True):
        for cell in np.argsort(size, kind="stable"):
            if size[cell] == 0 or is_merged[cell]:
                continue
            merged = _merged(cells, is_merged)
            if not too_few(size[is_merged].sum()) and not any(_differ_by_few(merged, at, counts) for at in shown):
                break
            is_merged[cell] = True
    return is_merged


def _differ_by_few(cells: Cells, others: Cells, people: Float[np.ndarray, " rows"]) -> bool:
    """Whether some cells of one table, less some of another, leave too few people.

    Take the cells as nodes, and each person as a link between their two. The people in such a difference are the links
    across a cut, and the smallest cut between two nodes is the largest flow between them.
    """
    from scipy.sparse import csgraph, csr_array

    first = others.max() + 1
    size = first + cells.max() + 1
    links = csr_array((np.ceil(people).clip(max=FEWEST_PEOPLE).astype(np.int32), (others, first + cells)), (size, size))
    pairs = itertools.combinations(np.unique(others).tolist(), 2)
    return any(too_few(csgraph.maximum_flow(links + links.T, *pair).flow_value) for pair in pairs)
