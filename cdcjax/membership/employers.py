"""The employers of a multi-employer scheme, as users describe them, and which of them each row of a file belongs to."""

import dataclasses
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cdcjax.errors import SettingsError, key_advice, refuse, suggestion
from cdcjax.membership.records import ACTIVE, Membership, type_named
from cdcjax.parameters import by_age, checked_fields, comparable, field_problems, number, rate, section, setting, whole

MOST_EMPLOYERS = 5000
EVERYONE = "All members"
"""The name of the one employer of a fund that lists none."""
MOST_NAMED = 10
"""The most employers that a refusal names."""


def _weights(key: str, value: Any) -> Iterator[str]:
    if value is None:
        return
    if not isinstance(value, Mapping) or not value:
        yield f"{key}={value!r} must give a weight for each type of member, as in {{men: 3, women: 1}}."
    elif found := [words for name, weight in value.items() for words in number(0, 1e9)(f"{key}.{name}", weight)]:
        yield from found
    elif not any(value.values()):
        yield f"{key} has only weights of 0. Give at least one type a weight."


@section("employer")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Employer:
    """One employer's terms and workforce. A key that is left as None follows the fund's, or the membership file."""

    contribution_rate: float | None = setting(None, rate(0.001, 0.9, optional=True), "Contribution")
    """What it and its members pay in all, as a share of pay. Null is the scheme's rate."""
    employer_rate: float | None = setting(None, rate(0, 0.9, optional=True), "Employer's own part")
    """The employer's part alone, given instead of `contribution_rate`. It is added to `member_rate`."""
    member_rate: float | None = setting(None, rate(0, 0.9, optional=True), "Members' own part")
    """The members' part of that, for the viability tests. Null is `scheme.member_rate`."""
    joins: int = setting(0, whole(0, 300), "Joins in year", unit="years")
    """The first year in which it contributes, counted from 0. It then brings its workforce, with no pensions."""
    leaves: int | None = setting(None, whole(0, 300, optional=True), "Leaves in year", unit="years")
    """The first year in which it pays nothing. Its members are then deferred. Null is never."""
    entrants: float | None = setting(None, number(0, 1e9, optional=True), "New members a year")
    """The number who join it each year. Null keeps up its rows of the file, or is an equal part of the fund's."""
    types: Mapping[str, float] | None = setting(None, _weights, "Weights of the types", allows="A map")
    """Each type's weight among its entrants, as in `{men: 3, women: 1}`. Null is as in its rows, or as in the fund."""
    salary: float | None = setting(None, number(1e-6, 1e12, optional=True), "A new member's salary", unit="pounds")
    """An entrant's yearly pay, at year 0's level."""
    entry_age: int | None = setting(None, whole(15, 84, optional=True), "Age at joining", unit="years")
    """The age of its entrants."""
    salary_scale: Any = setting(None, by_age(number(0.01, 1e7), optional=True), "Relative pay, by age")
    """Its relative pay by age."""
    leaver_rate: Any = setting(None, by_age(rate(0, 0.5), optional=True), "Chance of leaving each year")
    """Its members' yearly chance of leaving with a deferred pension."""
    workforce_growth: float | None = setting(None, rate(-0.1, 0.1, optional=True), "Growth in new members, a year")
    """The yearly growth in its entrants, once it has joined."""


class EmployerFile(dict):
    """Employers' terms by name, as read from the file at `path`."""

    path: str


def tidy(name: Any) -> str:
    """An employer's name, however its accents and spaces are stored."""
    return re.sub(r"[\s\x00-\x1f\u200b]+", " ", unicodedata.normalize("NFC", str(name))).strip()


def employer_problems(key: str, given: Any) -> Iterator[str]:
    """What is wrong with `members.employers` on its own."""
    if given is None or isinstance(given, str | os.PathLike):
        return
    if not isinstance(given, Mapping) or not given:
        yield f"{key}={given!r} must be a file, or map names to terms, as in {{shop: {{contribution_rate: 0.08}}}}."
        return
    if len(given) > MOST_EMPLOYERS:
        yield f"{key} has {len(given):,} employers, and the most is {MOST_EMPLOYERS:,}. Merge those with like terms."
        return
    seen: dict[str, Any] = {}
    for label, terms in given.items():
        if label is None or isinstance(label, bool) or not tidy(label):
            yield f"{key} has a name that reads as {label!r}. Give visible text, in quotes if it is yes, no, on or off."
        elif (first := seen.setdefault(tidy(label).casefold(), label)) is not label:
            yield (
                f"{key} has both {first!r} and {label!r}, which differ only in case or spaces. Write {first!r} if they "
                "are one employer, or else rename one."
            )
        yield from _terms_problems(f"{key}.{label}", terms)


def _terms_problems(key: str, terms: Any) -> list[str]:
    if terms is not None and not isinstance(terms, Mapping):
        return [f"{key}={terms!r} must be a map of terms, as in {{contribution_rate: 0.08}}, or {{}} for the usual."]
    known = checked_fields(Employer)
    if unknown := [name for name in terms or {} if name not in known]:
        return [f"{key}.{name} is not a setting. {term_advice(str(name), known)}" for name in unknown]
    employer = _as_given(terms)
    found = []
    for words in field_problems(employer, f"{key}."):
        is_calendar_year = re.match(r"\.(joins|leaves)=\d{4}", words.removeprefix(key))
        found.append(f"{words} Years count from the start of the run, which is 0." if is_calendar_year else words)
    if comparable(employer, "joins", "leaves") and 0 < employer.joins >= employer.leaves:  # type: ignore[operator]
        found.append(f"{key}.leaves={employer.leaves} is not after joins={employer.joins}. Change one.")
    return found or list(_parts_problems(key, employer))


def term_advice(name: str, known: Iterable[str]) -> str:
    """What to do about an unknown term. The nearest spelling could turn one part of a contribution into the whole."""
    if re.search(r"(?i)contrib|(employe[er]|company|sponsor).*rate", name):
        return (
            "Use employer_rate for the employer's part, member_rate for members', or contribution_rate for their sum."
        )
    return key_advice(name, known)


def _parts_problems(key: str, employer: Employer) -> Iterator[str]:
    if employer.employer_rate is None:
        return
    if employer.member_rate is None:
        yield f"{key}.employer_rate is only part of the contribution. Give member_rate too, even if it is 0."
        return
    total = employer.employer_rate + employer.member_rate
    if employer.contribution_rate is not None and abs(employer.contribution_rate - total) > 1e-9:
        yield (
            f"{key}.contribution_rate={employer.contribution_rate:g}, but employer_rate and member_rate add up to "
            f"{total:g}. Leave out contribution_rate, and give the parts that you want."
        )
    yield from field_problems(Employer(contribution_rate=total), f"{key}.")


def _as_given(terms: Mapping[str, Any] | None) -> Employer:
    return Employer(**{name: value for name, value in (terms or {}).items() if value is not None})


def _employer(terms: Mapping[str, Any] | None) -> Employer:
    """The employer with checked `terms`, with the parts of its contribution added up."""
    employer = _as_given(terms)
    if employer.employer_rate is None or employer.member_rate is None:
        return employer
    return dataclasses.replace(employer, contribution_rate=round(employer.employer_rate + employer.member_rate, 12))


class Roster(NamedTuple):
    """The fund's employers in order, and the employer of each row of any membership file."""

    labels: list[str]
    employers: list[Employer]
    of_row: Int[np.ndarray, " rows"] | None
    """The index of each row's employer, or -1 for a row that names none."""

    def column(self, name: str, default: Any) -> Float[np.ndarray, " employers"]:
        """One setting of every employer, with `default` where it is not given."""
        values = np.array([getattr(employer, name) for employer in self.employers], float)
        return np.where(np.isnan(values), default, values)

    def rows_in_fund(self) -> Bool[np.ndarray, " rows"]:
        """The rows of today's members, as against the workforce of an employer that joins later."""
        assert self.of_row is not None
        return np.append(self.column("joins", 0) == 0, True)[self.of_row]

    def rows_that_left(self) -> Bool[np.ndarray, " rows"]:
        """The rows of an employer that pays nothing from year 0."""
        assert self.of_row is not None
        return np.append(self.column("leaves", 1) == 0, False)[self.of_row]

    def closure_year(self, usual: int) -> int:
        """The fund closes when its last employer leaves, if that is sooner."""
        return int(np.clip(self.column("leaves", usual).max(), 2, usual))


def roster(members: Any) -> Roster:
    """The roster of checked `Members`. It refuses employers that do not fit the types or the file."""
    start = members.start
    if members.employers is None:
        return Roster(labels=[EVERYONE], employers=[Employer()], of_row=start and np.zeros(len(start.row), int))
    if not isinstance(members.employers, Mapping):
        raise SettingsError("members.employers names a file that has not been read. Give it to a study, or give a map.")
    labels = list(map(str, members.employers))
    employers = list(map(_employer, members.employers.values()))
    refuse(words for pair in zip(labels, employers, strict=True) for words in _misfits(members, *pair))
    return Roster(labels=labels, employers=employers, of_row=None if start is None else _rows(start, labels))


def _misfits(members: Any, label: str, employer: Employer) -> Iterator[str]:
    key = f"members.employers.{label}"
    kinds = members.kinds()
    if employer.joins >= members.closure_year:
        yield f"{key}.joins={employer.joins} is not before members.closure_year={members.closure_year}. Change one."
    if members.entrants == 0 and (employer.joins or employer.entrants):
        yield f"members.entrants=0 closes the fund to new members, and {key} brings some. Leave one of them out."
    if (employer.entry_age or 0) >= (earliest := min(kind.retirement_age for kind in kinds.values())):
        yield f"{key}.entry_age={employer.entry_age} is not before the retirement age of {earliest}. Lower it."
    for name in employer.types or {}:
        if type_named(str(name), list(kinds), is_sex=False) is None:
            advice = suggestion(str(name), kinds) if any(kinds) else "Add members.types, or leave it out."
            yield f"{key}.types.{name} is not a type of member. {advice}"


def _rows(start: Membership, labels: list[str]) -> Int[np.ndarray, " rows"]:
    if start.employer is None:
        if len(labels) > 1:
            raise SettingsError(
                f"{start.source['path']} has no employer column, but there are several employers. Add one, or map it "
                "in members.columns."
            )
        return np.zeros(len(start.row), int)
    known = {tidy(label).casefold(): place for place, label in enumerate(labels)} | {"": -1}
    names, first, places = np.unique(start.employer, return_index=True, return_inverse=True)
    unknown = [(str(name), at) for name, at in zip(names, first, strict=True) if name.casefold() not in known]
    problems = [
        f"{start.source['path']}, {start.row_name(at)}: the employer {name!r} has no terms in members.employers. "
        f"Add it, with {{}} for the usual terms. {suggestion(name, labels[: MOST_NAMED * 5])}"
        for name, at in unknown[:MOST_NAMED]
    ]
    if len(unknown) > MOST_NAMED:
        problems.append(f"Nor have {len(unknown) - MOST_NAMED:,} more of its employers.")
    refuse(problems)
    return np.array([known[name.casefold()] for name in names])[places]


def file_problems(start: Membership, found: Roster, works: Bool[np.ndarray, " rows"]) -> Iterator[str]:
    """Where the employers do not fit a membership file. `works` says which of its rows contribute."""
    assert found.of_row is not None
    path = start.source["path"]
    for at in np.flatnonzero(works & (found.of_row < 0))[:1]:
        yield f"{path}, {start.row_name(at)}: a contributing member has no employer. Fill it in."
    has_rows = np.isin(np.arange(len(found.labels)), found.of_row)
    absent = [at for at, own in enumerate(found.employers) if not (has_rows[at] or own.entrants)]
    for at in absent[:MOST_NAMED]:
        yield (
            f"The employer {found.labels[at]!r} is in members.employers, but has no rows in {path}. Correct its name, "
            "or describe its workforce with its key entrants."
        )
    if len(absent) > MOST_NAMED:
        yield f"Nor have {len(absent) - MOST_NAMED:,} more employers."
    has_past = (start.pension > 0) | ~works | (start.status > ACTIVE)
    for at in np.flatnonzero(~found.rows_in_fund() & has_past)[:1]:
        yield (
            f"{path}, {start.row_name(at)}: the employer {found.labels[found.of_row[at]]!r} has not joined yet, so its "
            "rows must be contributing members with no pension. Correct the row, or set its joins to 0."
        )
