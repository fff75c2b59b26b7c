"""Which of last year's members each row of this year's file is, and what became of the others."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from cdcjax.membership.members import Members
from cdcjax.membership.records import DEPENDANT, Membership

DIED = "Died"
VANISHED = "No longer in the file"
NO_ID = "No id to match by"


class Matched(NamedTuple):
    """Two years' rows, each in the order of its own valuation's `row`."""

    before: Membership
    after: Membership
    now: Int[np.ndarray, " before"]
    """Each of last year's rows' index in `after`, or -1."""
    then: Int[np.ndarray, " after"]
    """Each of this year's rows' index in `before`, or -1."""
    reason: np.ndarray
    """Why each of last year's rows is not in `after`: the file's own reason, `VANISHED` or `NO_ID`. Else empty."""
    died: Float[np.ndarray, " before"]
    """The lives that each row lost, or NaN if it has no id. Those who vanish with no reason are taken to have died."""
    is_widowed: Bool[np.ndarray, " after"]
    """Whether the row is a dependant who is new this year, and so a partner's pension that has started."""


@functools.lru_cache(maxsize=1)
def matched(last_year: Members, this_year: Members) -> Matched:
    """Pair the rows of two membership files by id.

    A dependant never pairs with a member, since a partner may take over the member's id. Rows that share an id pair off
    by status, and then in order. Letter case and leading zeros count only where they tell two rows apart.
    """
    (before, old), (after, new) = _in_fund(last_year), _in_fund(this_year)
    has_ids = "id" in before.columns and "id" in after.columns
    is_named, is_named_now = ((rows.id != "").to_numpy() & has_ids for rows in (old, new))
    now, then = np.full(len(old), -1), np.full(len(new), -1)
    for keys in (["id", "status"], ["id", "is_dependant"], ["loose_id", "is_dependant"]):
        left = _in_turn(old[is_named & (now < 0)], keys), _in_turn(new[is_named_now & (then < 0)], keys)
        pairs = pd.merge(*left, on=[*keys, "turn"])
        now[pairs.index_x], then[pairs.index_y] = pairs.index_y, pairs.index_x

    reason = np.where(is_named, np.where(now < 0, VANISHED, ""), NO_ID).astype(object)
    missing = np.flatnonzero(is_named & (now < 0))
    stated = dict(zip(_loose(after.gone.id), np.array(list(after.left_out), object)[after.gone.reason], strict=True))
    reason[missing] = [stated.get(name, VANISHED) for name in _loose(before.id[missing])]
    survivors = np.where(now >= 0, after.count[now], before.count * ~np.isin(reason, (DIED, VANISHED)))
    died = np.where(is_named, np.maximum(before.count - survivors, 0), np.nan)
    return Matched(before, after, now, then, reason, died, is_named_now & (then < 0) & new.is_dependant.to_numpy())


def _in_fund(members: Members) -> tuple[Membership, pd.DataFrame]:
    """The rows that are valued, and what they are matched on."""
    assert members.start is not None
    file, is_in_fund = members.start, members.roster.rows_in_fund()
    if not is_in_fund.all():
        file = file.without(~is_in_fund, "Employer has not joined yet")
    status = members.placement.status[is_in_fund]
    return file, pd.DataFrame(
        {"id": pd.Series(file.id, dtype=str), "status": status, "is_dependant": status == DEPENDANT}
    )


def _in_turn(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Number the rows that have the same keys."""
    rows = rows.assign(loose_id=_loose(rows.id)) if "loose_id" in keys else rows
    return rows.assign(turn=rows.groupby(keys, sort=False).cumcount()).reset_index()


def _loose(ids: np.ndarray | pd.Series) -> pd.Series:
    """Ids without what a spreadsheet or another export may change."""
    return pd.Series(ids, dtype=str).str.casefold().str.replace(r"^0+\B|\.0+$", "", regex=True)
