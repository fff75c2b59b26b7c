"""The settings that say who is in the fund (paper sections 2.1.1 and 3.1), and their checks."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cdcjax.errors import refuse, suggestion
from cdcjax.membership.employers import Employer, Roster, employer_problems, roster_of
from cdcjax.membership.held_rates import held_format
from cdcjax.membership.life_table import LifeTable, life_table
from cdcjax.membership.mortality import Mortality, as_mortality
from cdcjax.membership.records import OTHER_SEX, Membership, sex_in, type_named
from cdcjax.membership.saved_state import state_format
from cdcjax.parameters import (
    Check,
    Explained,
    by_age,
    checked_fields,
    choice,
    comparable,
    field_problems,
    flag,
    number,
    optional,
    rate,
    section,
    setting,
    whole,
)

MOST_TYPES = 8
_MATCHED = "1, or to match the file"
_PARTNERS = "The other sex's, or else the member's"

ByAge = float | Mapping[int, float]


@section("members")
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class MemberSettings(Explained):
    """The fields of `Members`, with whatever follows from them before anyone is projected."""

    entry_age: int = setting(25, whole(15, 84), "Age at joining", unit="years", source="3.1", main=True)
    """The age at which new entrants join."""
    retirement_age: int = setting(65, whole(16, 85), "Retirement age", unit="years", source="3.1", main=True)
    """The age at which the first pension is paid. Where no `Members` are given in Python, and on the command line, the
    default is the scheme's own: 65, or 67 for `royal_mail` and `multi_employer`."""
    closure_year: int = setting(
        100, whole(0, 300), "Years until contributions stop", unit="years", source="3.1", main=True
    )
    """The first year with no contributions. After it, the fund only pays out the pensions that were earned. With 0, a
    membership file's active members become deferred today."""
    entrants: float | None = setting(
        None, number(0, 1e9, optional=True), "New members in the first year", null=_MATCHED
    )
    """How many members join in year 0, of all types together. With 0, nobody ever joins. Null is 1, or with a
    membership file a number that matches its workforce."""
    workforce_growth: float = setting(0.0, rate(-0.1, 0.1), "Growth in new members, a year")
    """The yearly growth in the number of entrants."""
    salary: float | None = setting(
        None, number(1e-6, 1e12, optional=True), "A new member's salary", unit="pounds", null=_MATCHED
    )
    """A new member's yearly pay in year 0. Null is 1, so that money is in year-0 salaries, or with a membership file a
    salary that matches its workforce."""
    salary_scale: ByAge = setting(1.0, by_age(number(0.01, 1e7)), "Relative pay, by age", source="3.1")
    """How pay varies with age, on top of wage growth, as in `{25: 1, 45: 1.4}`. Only the ratios matter. Ages between
    those given are joined by straight lines."""
    leaver_rate: ByAge = setting(0.0, by_age(rate(0, 0.5)), "Chance of leaving each year")
    """The yearly chance of leaving with a deferred pension. Values at chosen ages are joined by straight lines."""
    early_deaths: bool = setting(False, flag, "Members can die before retirement", source="3.1")
    """Whether members die before retirement."""
    assets: float | None = setting(
        None, number(1e-9, 1e18, optional=True), "Assets at the start", unit="pounds", null="Enough for the target"
    )
    """The fund's assets at the date of a membership file. Null is the amount that pays for the file's pensions with
    increases at `scheme.target`."""
    partnered: float = setting(0.8, rate(0, 1), "Members who leave a partner")
    """The share of members who have a partner at retirement or, if they die before it, at their death."""
    partner_age_gap: int = setting(3, whole(-15, 15), "Years by which a partner is younger", unit="years")
    """How much younger a partner is than the member."""
    deaths: str = setting(
        "expected",
        choice("expected", "random"),
        "Deaths each year",
        unit="option",
        words={"expected": "As the life table expects", "random": "At random"},
    )
    """`expected` removes exactly the life table's share of each age every year. With `random`, [whole members die by
    chance](../guides/longevity.md#chance-deaths), which matters in a small fund."""
    transfer_rate: ByAge = setting(0.0, by_age(rate(0, 0.5)), "Pensions transferred out, a year")
    """The yearly share of pensions not yet in payment that is [transferred
    out](../guides/employers.md#members-options)."""
    cash_share: float = setting(0.0, rate(0, 0.75), "Pension given up for cash at retirement")
    """The share of their pension that members give up for cash when they retire."""
    retirement_factor: str | None = setting(
        None,
        optional(choice("none", "neutral")),
        "Pensions from a member's own retirement age",
        unit="option",
        null="Not adjusted",
        words={"none": "Not adjusted", "neutral": "Adjusted to keep their value"},
    )
    """Whether a membership file's pension is [adjusted to keep its
    value](../guides/employers.md#early-and-late-retirement) when the member's retirement age is not their type's
    (`neutral`), or is paid as it stands (`none`). Null is `none`, with a warning."""
    employers: Any = setting(
        None, employer_problems, "Employer", unit="file", allows="Names to terms, or a file", null="One"
    )
    """[Employers](../guides/employers.md), each with its own terms and workforce. Null is one employer."""
    state: Mapping[str, Any] | None = setting(None, state_format, allows="Written by a restart", silent=True)
    """You do not set this. [A restart](../guides/members.md#restarting-a-run) saves here what a membership file cannot
    hold: partners' pensions, pots, whole numbers of lives and the level of longevity."""
    held_rates: Mapping[str, Any] | None = setting(None, held_format, allows="Written by a valuation", silent=True)
    """You do not set this. [A second valuation](../theory/change.md#what-a-year-moves) saves here the accrual rates
    that still stand from an earlier review. Null starts the run with a review."""
    mortality: Mortality | LifeTable | str | int = dataclasses.field(default_factory=Mortality)
    """The life table and its adjustments, as a `Mortality`. A table alone will do, by name, by number or from
    `read_life_table`."""
    partner_mortality: Mortality | LifeTable | str | int | None = setting(
        None, label="Partners' life table", unit="file", allows="A table, or `mortality.` keys", null=_PARTNERS
    )
    """The life table of [partners](../guides/members.md#dependants). Null is the other sex's, or else the member's."""
    types: Mapping[str, "MemberType"] = setting({}, label="Type of member", allows=f"Up to {MOST_TYPES} names")
    """[Types of member](../guides/members.md#types), such as sexes, by name. Each has the settings in which it differs
    from the fund, as a `MemberType` in Python."""
    start: Membership | None = None
    """Today's members, as `read_members` returns them. None starts the fund with nothing accrued."""

    def kinds(self) -> dict[str, Any]:
        """Each type by name, as a `MemberType` with nothing left to the fund and with its life tables chosen.

        If `types` is empty, these are the types in the membership file, or else one type whose name is "".
        A type whose name states a sex has that sex's life table, and its partners have the other's.
        """
        given = self.types or dict.fromkeys(self._types_in_file() or [""], MemberType())
        inherited = [field.name for field in dataclasses.fields(MemberType) if field.name != "share"]
        kinds = {
            str(name): dataclasses.replace(
                kind, **{key: getattr(self, key) for key in inherited if getattr(kind, key) is None}
            )
            for name, kind in given.items()
        }
        tables = {name: self.table_for(kind.mortality, sex_in(name)) for name, kind in kinds.items()}

        def partners_table(name: str, kind: MemberType) -> Mortality:
            sex = OTHER_SEX.get(sex_in(name) or "")
            if kind.partner_mortality is not None:
                return self.table_for(kind.partner_mortality, sex)
            if sex is None or tables[name].unisex:
                return tables[name]
            of_that_sex = [table for other, table in tables.items() if sex_in(other) == sex]
            return of_that_sex[0] if len(of_that_sex) == 1 else self.table_for(kind.mortality, sex)

        return {
            name: dataclasses.replace(kind, mortality=tables[name], partner_mortality=partners_table(name, kind))
            for name, kind in kinds.items()
        }

    def _types_in_file(self) -> list[str]:
        """The names of the file's types in alphabetical order, each as the file first spells it."""
        if self.start is None:
            return []
        names, first_entries, _ = self.start.spellings
        last_to_first = sorted(zip(first_entries, names, strict=True), reverse=True)
        spellings = {name.casefold(): name for _, name in last_to_first}
        return [spellings[key] for key in sorted(spellings)]

    def table_for(self, given: Any, sex: str | None) -> Mortality:
        """A table or a `Mortality`, as it applies to people of this sex from the date of the membership file."""
        date = self.start.source.get("date") if self.start else None
        return dataclasses.replace(as_mortality(given).for_sex(sex), current_year=int(date[:4]) if date else None)

    def dependants_table(self, name: str) -> Mortality:
        """The life table of the dependants whom a membership file lists under this type.

        It is the type's partners' table, unless the type is a sex. That is then the dependant's own sex, and not that
        of the member who died, so the type's partners are of the wrong sex. Such a dependant follows any table that the
        type has of its own, or else the fund's table for partners, or else the fund's table for that sex.
        """
        kind = self.kinds()[name]
        sex = sex_in(name)
        if sex is not None and self.types.get(name, MemberType()).mortality is not None:
            return kind.mortality
        if sex is None or kind.mortality.unisex:
            return kind.partner_mortality
        return kind.mortality if self.partner_mortality is None else self.table_for(self.partner_mortality, sex)

    def tables_at_risk(self) -> list[Mortality]:
        """The fund's and the types' mortality, wherever it has systematic longevity risk."""
        tables = self.mortality, *(kind.mortality for kind in self.types.values())
        return [table for table in tables if isinstance(table, Mortality) and table.risk]

    @functools.cached_property
    def roster(self) -> Roster:
        """The employers in order. A fund that lists none has one, on the fund's own terms."""
        roster = roster_of(self.employers, self.start)
        kinds = self.kinds()
        for_each = zip(roster.labels, roster.employers, strict=True)
        refuse(words for label, employer in for_each for words in self._employer_problems(label, employer, kinds))
        return roster.closing_in(int(self.closure_year))

    def setting_problems(self) -> list[str]:
        """Everything that can be seen to be wrong before the members are projected."""
        if not isinstance(self.types, Mapping) or not all(isinstance(kind, MemberType) for kind in self.types.values()):
            return ["types must map names to objects such as cdcjax.MemberType()."]
        if self.start is not None and not isinstance(self.start, Membership):
            return [f"start={self.start!r} must be what cdcjax.read_members(path) returns."]
        found = field_problems(self, "members.")
        kinds = self.kinds()
        for name, kind in self.types.items():
            found += field_problems(kind, f"members.types.{name}.")
        if len(kinds) > MOST_TYPES:
            return [*found, f"There are {len(kinds)} member types. Merge them into at most {MOST_TYPES}."]
        if len({name.casefold() for name in kinds}) < len(kinds):
            found.append("Two member types differ only in letter case. Rename one.")
        for name, kind in kinds.items():
            found += self._type_problems(name, kind)
        has_pensions = self.start is not None and np.any(self.start.pension * self.start.count)
        if self.assets is not None and not has_pensions:
            found.append(
                "members.assets needs pensions to pay for. Add members.path, with accrued pensions, or drop it."
            )
        if comparable(self, "closure_year") and self.closure_year == 0 and not has_pensions:
            found.append(
                "members.closure_year=0 allows no contributions, and nobody has a pension yet, so there is no fund. "
                "Add members.path, with accrued pensions, or give a later year."
            )
        if self.start is not None:
            found += self._unknown_types(self.start, list(kinds))
        if not found:
            found += self._tables_of_the_wrong_sex(kinds)
        if not found and len({table.risk_loadings().tobytes() for table in self.tables_at_risk()}) > 1:
            found.append("All types share one systematic longevity risk. Set only the fund's mortality.risk keys.")
        if self.state is not None and self.employers is not None:
            found.append(
                "members.state is that of a fund with one employer. Set members.state=null, or drop members.employers."
            )
        return found

    def _type_problems(self, name: str, kind: Any) -> list[str]:
        """What is wrong with one type's ages and life tables. A bad value is named by the key that it was given in."""
        prefix = f"members.types.{name}." if self.types else ""
        key = prefix or "members."
        has_ages = comparable(kind, "entry_age", "retirement_age")
        first_death = kind.entry_age if self.early_deaths is True else kind.retirement_age
        has_funds_table = self.types.get(name, MemberType()).mortality is None
        found = field_problems(kind.mortality, "mortality.") if has_funds_table else []
        found = found or kind.mortality.problems(f"{prefix}mortality.")
        if has_ages and not found:
            found += kind.mortality.age_problems(first_death, kind.retirement_age)
        if not found:  # The partners' table may be the same one.
            found += kind.partner_mortality.problems(f"{key}partner_mortality.")
        if has_ages and kind.retirement_age <= kind.entry_age:
            found.append(
                f"{key}retirement_age={kind.retirement_age} is not after {key}entry_age={kind.entry_age}. "
                "Raise the retirement age or lower the entry age."
            )
        return found

    def _unknown_types(self, start: Membership, names: list[str]) -> list[str]:
        """The types in the file that the fund does not have."""
        path = start.source["path"]
        known = [name.casefold() for name in names]
        written, first, _ = start.spellings
        field = "sex" if "sex" in start.columns else "type"
        if written == [""]:
            return [f"{path} has no type column, but there are several types. Add one."] if len(known) > 1 else []
        return [
            f"{path}, {start.row_name(at)}, column {start.columns[field]}: {name!r} is not in members.types. "
            f"{suggestion(name.casefold(), known)} Or add members.types.{name}={{}}."
            for name, at in zip(written[:20], first, strict=False)
            if type_named(name, known, is_sex=field == "sex") is None
        ]

    def _tables_of_the_wrong_sex(self, kinds: dict[str, Any]) -> Iterator[str]:
        """Ask for a table if the fund's is for one sex, and members of the other would follow it unasked."""
        confirm = "To value both sexes on that one table, set mortality.unisex=true."
        start = self.start
        sexes_read = set(map(sex_in, start.spellings[0])) if start and "sex" in start.columns else set()
        for name, kind in kinds.items():
            table = life_table(kind.mortality.table)
            own = self.types.get(name, MemberType()).mortality
            # Adjusting the table for a sex is a choice of it. Adjusting it for a section says nothing about sex.
            is_chosen = own is not None and (sex_in(name) or as_mortality(own).table is not None)
            is_the_funds = kind.mortality.table == as_mortality(self.mortality).table
            if is_chosen or not is_the_funds or kind.mortality.unisex or table.sex is None:
                continue
            other = OTHER_SEX[table.sex]
            if sex_in(name) == other:
                yield (
                    f"Mortality table {table.name} is for {table.sex}s, and type {name} is {other}. Give a file with "
                    "a table for each sex, or give every type its own, as in "
                    f"'members.types={{female: {{mortality: S1PFA}}, male: {{mortality: S1PMA}}}}'. {confirm}"
                )
            elif start and not sex_in(name) and (start.unread_sex or other in sexes_read):
                yield (
                    f"{start.source['path']} gives members' sexes, but its types are not sexes, so all would be valued "
                    f"on {table.name}, which is for {table.sex}s. Name the sex in each type, as in 'Section A women', "
                    f"or let the sexes be the types, with no members.types and with 'members.columns={{type: []}}'. "
                    f"{confirm}"
                )

    def _employer_problems(self, label: str, employer: Employer, kinds: dict[str, Any]) -> Iterator[str]:
        """Where one employer's terms clash with the fund's."""
        key = f"members.employers.{label}"
        if employer.joins >= self.closure_year > 0:
            yield f"{key}.joins={employer.joins} is not before members.closure_year={self.closure_year}. Change one."
        if self.entrants == 0 and employer.brings_members:
            yield f"members.entrants=0 closes the fund to new members, and {key} brings some. Leave one of them out."
        if (employer.entry_age or 0) >= (earliest := min(kind.retirement_age for kind in kinds.values())):
            yield f"{key}.entry_age={employer.entry_age} is not before the retirement age of {earliest}. Lower it."
        for name in employer.types or {}:
            if type_named(str(name), list(kinds), is_sex=False) is None:
                advice = suggestion(str(name), kinds) if any(kinds) else "Add members.types, or leave it out."
                yield f"{key}.types.{name} is not a type of member. {advice}"


def _as_for_the_fund(name: str) -> Check:
    """A type's own value for a setting of `Members` has the same range, or is None to follow the fund."""
    return optional(checked_fields(MemberSettings)[name])


@section("members")
@dataclasses.dataclass(frozen=True, kw_only=True)
class MemberType(Explained):
    """One kind of member, such as a sex, within `Members`.

    A setting that is left as None follows the fund's. Every type shares the fund's assets and its increases.

    >>> import cdcjax
    >>> women, men = cdcjax.MemberType(mortality="S1PFA"), cdcjax.MemberType(retirement_age=67)
    >>> members = cdcjax.Members(types={"women": women, "men": men})
    >>> members.kinds()["women"].retirement_age
    65
    """

    share: float | None = setting(None, number(1e-9, 1e9, optional=True), "Share of new members", unit="rate")
    """The type's weight among new entrants. Null is equal weights, or as among a file's contributing members."""
    entry_age: int | None = setting(None, _as_for_the_fund("entry_age"))
    """The age at which the type's new members join. Null is the fund's."""
    retirement_age: int | None = setting(None, _as_for_the_fund("retirement_age"))
    """The age at which the type's first pension is paid. Null is the fund's."""
    salary: float | None = setting(None, _as_for_the_fund("salary"))
    """The yearly pay of a new member of the type, in year 0. Null is the fund's."""
    salary_scale: ByAge | None = setting(None, _as_for_the_fund("salary_scale"))
    """How the type's pay varies with age. Null is as in the fund."""
    leaver_rate: ByAge | None = setting(None, _as_for_the_fund("leaver_rate"))
    """The type's yearly chance of leaving with a deferred pension. Null is the fund's."""
    partnered: float | None = setting(None, _as_for_the_fund("partnered"))
    """The share of the type who have a partner. Null is the fund's."""
    partner_age_gap: int | None = setting(None, _as_for_the_fund("partner_age_gap"))
    """How many years younger the type's partners are. Null is as in the fund."""
    mortality: Mortality | LifeTable | str | int | None = setting(
        None, label="Mortality", unit="file", allows="A table, or `mortality.` keys"
    )
    """The type's own life table. Null is the fund's."""
    partner_mortality: Mortality | LifeTable | str | int | None = None
    """The life table of the type's partners. Null is as in the fund."""


@section("members")
@dataclasses.dataclass(frozen=True, kw_only=True)
class MembershipFileKeys:
    """The command's keys for reading a membership file. In Python they are the arguments of `read_members`."""

    path: Any = setting(None, label="Membership file", unit="file", allows="A file", null="None")
    """A CSV or Excel [file of today's members](inputs.md#members). Null starts the fund with nothing accrued."""
    sheet: Any = setting(None, label="Sheets of members read", allows="Text, or a list")
    """The sheets to read. It is needed if several list members."""
    date: Any = setting(None, label="Date of the membership data", allows="A date")
    """The date at which dates of birth and of joining are turned into ages and service."""
    date_order: Any = setting(None, allows="`day_first`, `month_first`")
    """How dates are written, where the file does not show it."""
    columns: Any = setting(None, allows="A map")
    """The file's headings for our fields, as in `{type: Section}`."""
    statuses: Any = setting(None, allows="A map")
    """What the file's codes for status mean, as in `{X: deferred}`."""
    where: Any = setting(None, label="Rows of members kept", allows="A map", null="All")
    """Keeps the rows with these values, as in `{Section: CDC}`."""
    payments_per_year: Any = setting(
        None, label="Payments a year that the file's pensions are multiplied by", allows="1 to 366"
    )
    """12 if the file's pensions are monthly amounts, 52 if weekly, or 1 if yearly."""
    amounts: Any = setting(
        None,
        label="The file's amounts are for",
        unit="option",
        allows="`each`, `total`",
        words={"each": "One member", "total": "A whole row"},
    )
    """Whether a row's pension and pay are for one member, or for all of its members together."""
