"""The employers of a multi-employer scheme, as users describe them, and which of them each row of a file belongs to."""

import dataclasses
import functools
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from cdcjax.errors import SettingsError, key_advice, refuse, suggestion
from cdcjax.membership.records import Membership
from cdcjax.parameters import by_age, checked_fields, comparable, field_problems, number, rate, section, setting, whole

MOST_EMPLOYERS = 5000
EVERYONE = "All members"
"""The name of the one employer of a fund that lists none."""
MOST_NAMED = 10
"""The most employers that a refusal names."""
_FEWEST_YEARS = 2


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
    """What the employer and its members pay together, as a share of pay. Null is the scheme's rate."""
    employer_rate: float | None = setting(None, rate(0, 0.9, optional=True), "Employer's own part")
    """The employer's part alone, given instead of `contribution_rate`. It is added to `member_rate`."""
    member_rate: float | None = setting(None, rate(0, 0.9, optional=True), "Members' own part")
    """The members' own part of the contribution rate, as a share of pay. Null is `scheme.member_rate`."""
    joins: int = setting(0, whole(0, 300), "Joins in year", unit="years")
    """The first year in which the employer contributes, counted from 0. Its workforce joins then, with no pensions
    yet."""
    leaves: int | None = setting(None, whole(0, 300, optional=True), "Leaves in year", unit="years")
    """The first year in which it pays nothing. Its members are then deferred. Null is never."""
    entrants: float | None = setting(None, number(0, 1e9, optional=True), "New members a year")
    """How many new members the employer has each year. Null is enough to keep up its numbers in the membership file, or
    else an equal share of the fund's."""
    types: Mapping[str, float] | None = setting(None, _weights, "Weights of the types", allows="A map")
    """Each type's weight among the employer's new members, as in `{men: 3, women: 1}`. Null follows its members in the
    file, or else the fund."""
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

    @property
    def brings_members(self) -> bool:
        """Whether its own terms add members to the fund, whatever the fund's entrants are."""
        return bool(self.joins or self.entrants)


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


def _summed(employer: Employer) -> Employer:
    """A checked employer, with the two parts of its contribution added up if it gives them."""
    if employer.employer_rate is None or employer.member_rate is None:
        return employer
    return dataclasses.replace(employer, contribution_rate=round(employer.employer_rate + employer.member_rate, 12))


@dataclasses.dataclass(frozen=True)
class Roster:
    """The fund's employers in order, and the employer of each row of any membership file."""

    labels: list[str]
    employers: list[Employer]
    of_row: Int[np.ndarray, " rows"]
    """The index of each row's employer, or -1 for a row that names none. It is empty if there is no file."""

    def column(self, name: str, default: Any) -> Float[np.ndarray, " employers"]:
        """One setting of every employer, with `default` where it is not given."""
        values = np.array([getattr(employer, name) for employer in self.employers], float)
        return np.where(np.isnan(values), default, values)

    @functools.cached_property
    def has_rows(self) -> Bool[np.ndarray, " employers"]:
        """Whether each employer is in the membership file. The workforce of any other follows from its settings."""
        return np.isin(np.arange(len(self.labels)), self.of_row)

    def contributing(self, years: int) -> Bool[np.ndarray, "years employers"]:
        """Whether each employer has joined and not yet left, in each year from 0."""
        year = np.arange(years)[:, None]
        return (self.column("joins", 0) <= year) & (year < self.column("leaves", np.inf))

    def rows_in_fund(self) -> Bool[np.ndarray, " rows"]:
        """The rows of today's members, as against the workforce of an employer that joins later."""
        return np.append(self.column("joins", 0) == 0, True)[self.of_row]

    def rows_that_left(self) -> Bool[np.ndarray, " rows"]:
        """The rows of an employer that pays nothing from year 0."""
        return np.append(self.column("leaves", 1) == 0, False)[self.of_row]

    def place_of(self, label: Any) -> int | None:
        """The index of the employer with this name, whatever its letter case and spaces, or None."""
        names = [tidy(name).casefold() for name in self.labels]
        return names.index(wanted) if (wanted := tidy(label).casefold()) in names else None

    def closure_year(self, usual: int) -> int:
        """The fund closes when its last employer leaves, if that is sooner. Its tables cover at least two years."""
        return max(int(min(self.column("leaves", usual).max(), usual)), _FEWEST_YEARS)

    def closing_in(self, year: int) -> "Roster":
        """The roster of a fund that closes in this year. If that is within its tables, every employer leaves then."""
        if year >= _FEWEST_YEARS:
            return self
        pairs = zip(self.employers, self.column("leaves", year).clip(max=year), strict=True)
        return dataclasses.replace(self, employers=[dataclasses.replace(own, leaves=int(at)) for own, at in pairs])


def roster_of(given: Mapping[Any, Any] | None, start: Membership | None) -> Roster:
    """The roster for a checked `members.employers`. It refuses a membership file that names other employers."""
    if not isinstance(given, Mapping | None):
        raise SettingsError("members.employers names a file that has not been read. Give it to a study, or give a map.")
    terms = given or {EVERYONE: None}
    labels = list(map(str, terms))
    of_row = np.zeros(len(start.row) if start else 0, int)
    if start and given and start.employer is not None:
        of_row = _employer_of_each_row(start, start.employer, labels)
    elif start and len(labels) > 1:
        raise SettingsError(
            f"{start.source['path']} has no employer column, but there are several employers. Add one, or map it in "
            "members.columns."
        )
    return Roster(labels=labels, employers=[_summed(_as_given(own)) for own in terms.values()], of_row=of_row)


def _employer_of_each_row(start: Membership, written: np.ndarray, labels: list[str]) -> Int[np.ndarray, " rows"]:
    known = {tidy(label).casefold(): index for index, label in enumerate(labels)} | {"": -1}
    names, first_entries, name_of_row = np.unique(written, return_index=True, return_inverse=True)
    unknown = [(str(name), at) for name, at in zip(names, first_entries, strict=True) if name.casefold() not in known]
    problems = [
        f"{start.source['path']}, {start.row_name(at)}: the employer {name!r} has no terms in members.employers. "
        f"Add it, with {{}} for the usual terms. {suggestion(name, labels[: MOST_NAMED * 5])}"
        for name, at in unknown[:MOST_NAMED]
    ]
    if len(unknown) > MOST_NAMED:
        problems.append(f"Nor have {len(unknown) - MOST_NAMED:,} more of its employers.")
    refuse(problems)
    return np.array([known[name.casefold()] for name in names])[name_of_row]
