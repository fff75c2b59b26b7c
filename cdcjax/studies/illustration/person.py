"""The person whom an illustration is for: their keys, their place in the scheme, and who cannot be illustrated."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cdcjax.analysis.setup import Setup
from cdcjax.errors import SettingsError, key_advice, suggestion
from cdcjax.membership.members import Members
from cdcjax.membership.records import type_named
from cdcjax.membership.workforce import Workforce, running_product
from cdcjax.parameters import checked_fields, field_problems, number, optional_text, section, setting, whole

_EXAMPLE_SALARY = 30_000
_EXAMPLE = f"{{age: 40, salary: {_EXAMPLE_SALARY}}}"
_NEGLIGIBLE = 1e-4
"""Ages that a pensioner has less chance than this of reaching are not simulated."""
_MOST_OUTLIVING = 0.01
"""The largest chance of outliving every member of the fund, after which it declares no increases."""


@section("study.person")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Person:
    """The keys of `study.person`."""

    age: int = setting(0, whole(15, 110), "Age", unit="years")
    """Their age today."""
    salary: float = setting(0.0, number(0, 1e9), "Salary", unit="pounds")
    """Their yearly pensionable pay today."""
    pot: float = setting(0.0, number(0, 1e10), "Pot", unit="pounds")
    """What they have saved already."""
    type: str | None = setting(None, optional_text, "Type of member")
    """Null is the first type."""
    employer: str | None = setting(None, optional_text, "Employer")
    """Null is the one with the largest payroll today."""


def person_problems(key: str, given: Any) -> Iterator[str]:
    """Say what is wrong with `study.person` on its own."""
    known = checked_fields(Person)
    if given is None:
        return
    if not isinstance(given, Mapping):
        yield f"{key}={given!r} must be a map, as in {_EXAMPLE}."
    elif unknown := [name for name in given if name not in known]:
        yield from (f"{key}.{name} is not a setting. {key_advice(str(name), known)}" for name in unknown)
    elif given.get("age") is None:
        yield f"{key} has no age. Give one, as in {_EXAMPLE}."
    elif given.get("salary") is None and not given.get("pot"):
        yield f"{key} has no salary and no pot. Give either or both, as in {_EXAMPLE}."
    else:
        yield from field_problems(_as_given(given), f"{key}.")


def _as_given(given: Mapping[str, Any]) -> Person:
    return Person(**{name: value for name, value in given.items() if value is not None})


class Placed(NamedTuple):
    """A person in a scheme."""

    person: Person
    force: Workforce
    """That of their type."""
    employer: int
    """An index into the roster."""
    pays: Bool[np.ndarray, " years"]
    """Whether they contribute, in each year from today to the last that is illustrated."""
    alive: Float[np.ndarray, " ages"]
    """The chance of living to each age that is illustrated, for someone who is alive at the first."""

    @property
    def wait(self) -> int:
        """The years until their income starts."""
        return len(self.pays) - len(self.alive)

    @property
    def ages(self) -> np.ndarray:
        return self.person.age + self.wait + np.arange(len(self.alive))


def placed(given: Mapping[str, Any] | None, setup: Setup) -> Placed:
    """Place a checked `study.person` among checked members, or refuse. With none, the example is a new entrant."""
    members = setup.members
    person = _as_given(given or {})
    force = members.workforces[_type_of(person, members)]
    if given is None:
        person = Person(age=force.entry_age, salary=_EXAMPLE_SALARY)
    age = person.age
    if age < force.first_age:
        key = "members." if force.entry_age == members.entry_age else f"members.types.{force.name}."
        raise SettingsError(
            f"study.person.age={age} is under {force.first_age}, the youngest age in this scheme. Give an age of "
            f"{force.first_age} or more, or set {key}entry_age={age}."
        )
    if age > force.ages[-1]:
        raise SettingsError(
            f"study.person.age={age} is past {force.ages[-1]}, the last age of the life table. Give a younger age."
        )

    wait = max(force.retirement_age - age, 0)
    alive = running_product(force.survival(force.ages - age)[age + wait - force.first_age :])
    covered = max(setup.population.paying_years - wait, 0)
    if (alive[covered:] > _MOST_OUTLIVING).any():
        raise SettingsError(
            f"The fund pays its last member when this person would be {age + setup.population.paying_years - 1}, so it "
            "has no increases to give them after that. Give an older study.person.age, or keep the fund open for "
            "longer with members.closure_year and members.entrants."
        )
    alive = alive[alive >= _NEGLIGIBLE][:covered]

    employer = _employer_of(person, members)
    years = np.arange(wait + len(alive))
    is_open = members.roster.contributing(len(years))[:, employer] & (years < members.closure_year)
    pays = is_open & (years < wait) & (person.salary > 0)
    if not (person.pot or pays.any()):
        raise SettingsError(
            f"{_why_nothing_is_paid(person, wait, members)}, and they have no pot, so there is nothing to illustrate. "
            "Give what they have saved, or their pension's transfer value, as in study.person={age: "
            f"{age}, pot: 50000}}."
        )
    return Placed(person, force, employer, pays, alive)


def _why_nothing_is_paid(person: Person, wait: int, members: Members) -> str:
    if not wait:
        return f"At {person.age} this person has reached members.retirement_age and contributes no more"
    if not person.salary:
        return "study.person.salary is 0"
    if not members.closure_year:
        return "members.closure_year=0 allows this person no contributions"
    return "This person's employer does not contribute before they retire"


def _type_of(person: Person, members: Members) -> int:
    names = list(members.kinds())
    if person.type is None:
        return 0
    if (place := type_named(str(person.type), names, is_sex=False)) is None:
        advice = suggestion(str(person.type), names) if any(names) else "There are no types, so leave it out."
        raise SettingsError(f"study.person.type={person.type} is not a type of member. {advice}")
    return place


def _employer_of(person: Person, members: Members) -> int:
    roster = members.roster
    if person.employer is None:
        return int(np.argmax(sum(next(force.by_employer()).pay.sum(axis=1) for force in members.workforces)))
    if members.employers is None or (place := roster.place_of(person.employer)) is None:
        advice = "There are none, so leave it out."
        advice = suggestion(str(person.employer), roster.labels[:50]) if members.employers else advice
        raise SettingsError(f"study.person.employer={person.employer!r} is not in members.employers. {advice}")
    return place
