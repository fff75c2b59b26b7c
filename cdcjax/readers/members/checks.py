"""Checks of a membership file against itself: its totals, repeated ids, and amounts that are out of line."""

import re
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Int

from cdcjax.errors import PERSONAL, SettingsError
from cdcjax.membership.life_table import LIMITING_AGE
from cdcjax.membership.records import ACTIVE, Membership
from cdcjax.readers.blocks import Block
from cdcjax.readers.formulas import unguarded
from cdcjax.readers.members.columns import MONEY, field_of
from cdcjax.readers.numerals import is_number
from cdcjax.readers.tabular import Table

_MOST_NAMED = 5
_HIGH_PAY = 20
_LOW_PAY = 100
_HIGH_PENSION = 30


def check_totals(
    place: str, whole: Block, members: Block, kept: Bool[np.ndarray, " rows"], amounts: str | None
) -> None:
    """A row of totals must add up the members since the last one, or all of them. Rounding is allowed for.

    Under groups it may hold their mean instead, as a pivot table's does. `amounts` is `members.amounts`.
    """
    if not whole.totals:
        return
    is_grouped = "count" in members.cells
    counts = np.nan_to_num(members.numbers("count")) if is_grouped else np.ones(len(members.rows))
    columns = {key: np.nan_to_num(members.numbers(key)) for key in whole.cells if field_of(key) in (*MONEY, "count")}
    last = 0
    for row, (column, text) in sorted(whole.totals.items()):
        line = whole.only(whole.rows == row)
        if re.search(r"(?i)average|mean", text) or _could_be_a_member(line):
            raise SettingsError(
                f"{place}, row {row}, column {column}: {text!r} marks a row of totals or averages. "
                "Remove the row or, if it is a member, reword the cell."
            )
        since_last = (members.rows > last) & (members.rows < row)
        spans = [np.ones_like(kept), kept, since_last, since_last & kept]
        for key, values in columns.items():
            if key == "count" and not is_number(line.distinct(key)[1][0]):
                continue
            stated = line.numbers(key)[0]
            if np.isnan(stated):  # A blank total states nothing.
                continue
            slack = 0.5 if key == "count" else np.sqrt(len(values)) + 1e-9 * values.sum()
            sums = np.array([values[span].sum() for span in spans])
            weighted = np.array([(counts * values)[span].sum() for span in spans])
            means = weighted / [counts[span].sum() or 1 for span in spans]
            is_sum = (abs(sums - stated) <= slack).any()
            is_weighted = (abs(weighted - stated) <= slack).any() or (is_grouped and (abs(means - stated) <= 1).any())
            if not (is_sum or (is_weighted and key != "count")):
                raise whole.fault(
                    row,
                    key,
                    f"the total is {stated:,.2f}, but the members' rows add up to {sums[0]:,.2f}. Some may be "
                    "missing: export the file again, or remove the row of totals.",
                )
            if key != "count" and not is_weighted and amounts is None:
                doubt = (
                    "the total adds up the rows without their counts, as if each amount were for all of a row's "
                    "members together. If it is, set members.amounts=total. If not, set members.amounts=each."
                )
                raise whole.fault(row, key, doubt)
        last = row


def _could_be_a_member(line: Block) -> bool:
    age, born = (line.distinct(field)[1][0] if field in line.cells else "" for field in ("age", "date_of_birth"))
    return bool(re.search(r"\d{4}|\d[-/.]\w+[-/.]\d", born)) or (
        is_number(age) and line.numbers("age")[0] < LIMITING_AGE
    )


def identities(table: Table, block: Block, *, is_only_sheet: bool) -> np.ndarray:
    """Return each row's id.

    Without a column of ids it is the row's number, after the sheet's name if there are several sheets.
    """
    if "id" not in block.cells:
        return block.rows if is_only_sheet else np.array([f"{table.sheet} {row}" for row in block.rows], object)
    places, labels = block.distinct("id")
    if table.format == "text" and pc.any(pc.starts_with(block.cells["id"].cast(pa.string()), "'")).as_py():
        labels = list(map(unguarded, labels))
    return np.array(labels, object)[places]


def _is_repeated(members: Membership) -> Bool[np.ndarray, " rows"]:
    if "id" not in members.columns:
        return np.zeros(len(members.row), bool)
    places = pa.array(members.id, pa.string()).dictionary_encode().indices.to_numpy()
    return (np.bincount(places)[places] > 1) & (members.id != "")


def queries(members: Membership, place: str) -> dict[str, Int[np.ndarray, " _"]]:
    """Return the indices of the entries that look wrong, by reason, and warn of each reason."""
    pay = members.salary * (members.status <= ACTIVE)
    pension = members.pension
    usual_pay, large_pension = (
        np.quantile(values[values > 0], share, method="lower") if values.any() else np.inf
        for values, share in ((pay, 0.5), (pension, 0.75))
    )
    cases = {
        "A repeated id": _is_repeated(members),
        f"Pay over {_HIGH_PAY} times the median": pay > _HIGH_PAY * usual_pay,
        f"Pay under {1 / _LOW_PAY:.0%} of the median": (pay > 0) & (pay < usual_pay / _LOW_PAY),
        f"A pension over {_HIGH_PENSION} times the upper quartile": pension > _HIGH_PENSION * large_pension,
    }
    found = {reason: np.flatnonzero(rows) for reason, rows in cases.items() if rows.any()}
    for reason, chosen in found.items():
        named = (
            members.row_name(at) + (f", id {str(members.id[at])[:40]}" if "id" in members.columns else "")
            for at in chosen[:_MOST_NAMED]
        )
        warnings.warn(
            f"{place}: {len(chosen):,} {'rows have' if len(chosen) > 1 else 'row has'} {reason.lower()}. Every "
            f"row is valued as it stands, so check the file.{PERSONAL}{'; '.join(named)}"
            f"{' and others' if len(chosen) > _MOST_NAMED else ''}.",
            stacklevel=4,
        )
    return found
