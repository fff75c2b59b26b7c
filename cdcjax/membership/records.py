"""A scheme's members today, as read from a file."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cdcjax.parameters import explained

STATUSES = ("active", "deferred", "pensioner", "dependant")
ACTIVE, DEFERRED, PENSIONER, DEPENDANT = range(4)
UNSTATED = -1

_SEXES = {
    "female": ("f", "female", "females", "w", "woman", "women"),
    "male": ("m", "male", "males", "man", "men"),
}


def sex_of(name: str) -> str | None:
    """Whether a type's name means "female" or "male", or None if it means neither."""
    return next((sex for sex, words in _SEXES.items() if name.casefold() in words), None)


OTHER_SEX = {"female": "male", "male": "female"}


def sex_in(text: str) -> str | None:
    """The one sex that a name or a title speaks of, as "Section A women" does. None if it has neither or both."""
    words = [word for word in re.findall(r"[^\W\d_]+", text) if len(word) > 1]
    sexes = {sex_of(word) for word in (text, *words)} - {None}
    return sexes.pop() if len(sexes) == 1 else None


def type_named(written: str, names: Sequence[str], *, is_sex: bool) -> int | None:
    """The index among the fund's `names` of a type as a file writes it, or None if it is not one of them.

    Any spelling of a sex matches any other. A fund of one type that is not a sex takes both sexes.
    """
    folded = [name.casefold() for name in names]
    sexes = list(map(sex_of, names))
    if written.casefold() in folded:
        return folded.index(written.casefold())
    if sex_of(written) and sexes.count(sex_of(written)) == 1:
        return sexes.index(sex_of(written))
    return 0 if len(names) == 1 and (not written or (is_sex and not sexes[0])) else None


class Gone(NamedTuple):
    """The rows of those who have died or left with no pension."""

    row: Int[np.ndarray, " gone"]
    id: np.ndarray
    reason: Int[np.ndarray, " gone"]
    """An index into the reasons in `Membership.left_out`."""
    sheet: np.ndarray | None = None
    """The name of each one's sheet, if several were read."""


@explained
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Membership:
    """The contents of a membership file, as `read_members` returns them for `Members(start=...)`.

    Each array has an entry for each row that was not left out. Salaries and pensions are yearly, for one person.
    """

    source: dict[str, Any]
    """The `members.` keys that read this file again: its absolute `path`, and any that chose within it."""
    row: Int[np.ndarray, " rows"]
    """Each row's number, as an editor or a spreadsheet shows it."""
    type: np.ndarray
    """Each row's type as written, with its spaces tidied. All are empty if the file has no such column."""
    age: Int[np.ndarray, " rows"]
    """Each row's age in completed years."""
    born: Float[np.ndarray, " rows"]
    """The day of birth, as `datetime.date.toordinal` counts it. NaN where the age is not from a date."""
    count: Float[np.ndarray, " rows"]
    """How many people the row stands for."""
    salary: Float[np.ndarray, " rows"]
    """Yearly pensionable pay. It is zero for someone who does not contribute."""
    pension: Float[np.ndarray, " rows"]
    """The yearly pension that has been earned so far, or that is in payment."""
    service: Float[np.ndarray, " rows"]
    """Years of contributions so far. NaN where the file does not say."""
    status: Int[np.ndarray, " rows"]
    """0 to 3 for active, deferred, pensioner and dependant, or -1 where age and salary must decide."""
    is_pension_credit: Bool[np.ndarray, " rows"]
    """Whether the pension is a share of another member's, after a divorce. It is deferred or in payment."""
    retirement_age: Int[np.ndarray, " rows"]
    """The member's own retirement age. It is zero where it is that of the member's type."""
    id: np.ndarray
    """Each row's id as written, or its number if the file has no such column."""
    columns: dict[str, str]
    """The heading that each field was read from."""
    left_out: dict[str, int]
    """Numbers of rows, by the reason."""
    queries: dict[str, Int[np.ndarray, " _"]]
    """The indices of entries that were kept but look wrong, by the reason."""
    gone: Gone
    """The rows of those who have died or left with no pension."""
    sheet: np.ndarray | None = None
    """The name of each row's sheet, if several were read. Row numbers then repeat."""
    employer: np.ndarray | None = None
    """Each row's employer as written, if the file has such a column. It is empty where a row names none."""
    name: np.ndarray | None = None
    """Each row's name, if the file has any. Only that member's statement may show it."""
    date_of_joining: np.ndarray | None = None
    """As in "2012-06-01", if the file has such a column. It is empty where a row gives no clear date in the past."""
    unread_sex: str = ""
    """The heading of a column of sexes that was not read, because another column gives the types."""

    def __repr__(self) -> str:
        return f"Membership({self.source['path']!r}, {self.count.sum():,.0f} members)"

    def row_name(self, entry: int) -> str:
        """Where an entry is in the file, such as "row 7" or "sheet Actives, row 7"."""
        sheet = "" if self.sheet is None else f"sheet {self.sheet[entry]}, "
        return f"{sheet}row {self.row[entry]}"

    def without(self, unwanted: Bool[np.ndarray, " rows"], reason: str) -> "Membership":
        """The same file, with these entries among the rows that are left out, for a new reason."""
        is_kept = ~unwanted
        kept = {name: column[is_kept] for name, column in vars(self).items() if isinstance(column, np.ndarray)}
        new_index = np.cumsum(is_kept) - 1
        queries = {words: new_index[at[is_kept[at]]] for words, at in self.queries.items() if is_kept[at].any()}
        gone = Gone(
            row=np.append(self.gone.row, self.row[unwanted]),
            id=np.append(self.gone.id, self.id[unwanted]),
            reason=np.append(self.gone.reason, np.full(unwanted.sum(), len(self.left_out))),
            sheet=None if self.sheet is None else np.append(self.gone.sheet, self.sheet[unwanted]),  # type: ignore[arg-type]
        )
        left_out = self.left_out | {reason: int(unwanted.sum())}
        return dataclasses.replace(self, **kept, queries=queries, gone=gone, left_out=left_out)

    @functools.cached_property
    def spellings(self) -> tuple[list[str], Int[np.ndarray, " types"], Int[np.ndarray, " rows"]]:
        """The distinct types as written, the first entry of each, and each entry's index among them."""
        names, first, places = np.unique(self.type, return_index=True, return_inverse=True)
        return names.tolist(), first, places
