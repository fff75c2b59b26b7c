"""`members.held_rates`: the accrual rates that an earlier review set, and which stand until the next.

Each is the yearly pension that a pound of contributions earns. They are by type and age, or else by employer:

    years_since_review: 1
    types: {men: {25: 0.21, 26: 0.2}}
    employers: {shop: 0.12}

A fund with no types has one, which is called `all`. Those who retire at an age of their own are under a name such as
`men at 60`. Anyone whom it leaves out gets the rates of a review.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cdcjax.membership.population import Held
from cdcjax.membership.saved_state import UNNAMED_TYPE
from cdcjax.membership.workforce import Workforce, at_ages
from cdcjax.parameters import by_age, number, whole

_RATE = number(0, 1000)


def held_format(key: str, given: Any) -> Iterator[str]:
    """The check of the setting."""
    if given is None:
        return
    form = next(iter(set(given) & {"types", "employers"}), None) if isinstance(given, Mapping) else None
    if form is None or set(given) != {"years_since_review", form} or not isinstance(given[form], Mapping):
        yield f"{key} must have years_since_review, and a map of rates under either types or employers."
        return
    yield from whole(1, 49)(f"{key}.years_since_review", given["years_since_review"])
    for name, rates in given[form].items():
        yield from (by_age(_RATE) if form == "types" else _RATE)(f"{key}.{form}.{name}", rates)


def _name(force: Workforce, forces: list[Workforce]) -> str:
    is_type = force is forces[force.type]
    return (force.name or UNNAMED_TYPE) + f" at {force.retirement_age}" * (not is_type)


def as_setting(held: Held, forces: list[Workforce], classes: np.ndarray) -> dict[str, Any]:
    """The setting for these rates. `classes` has each employer's class."""
    setting: dict[str, Any] = {"years_since_review": int(held.years_since_review)}
    if held.by_age is None:
        rates = zip(forces[0].roster.labels, held.by_class[classes].tolist(), strict=True)
        return setting | {"employers": {label: rate for label, rate in rates if rate}}
    types = {
        _name(force, forces): dict(enumerate(rates.tolist(), force.first_age))
        for force, rates in zip(forces, held.by_age, strict=True)
        if force.workers().pay.any() and rates.any()
    }
    return setting | {"types": types}


def as_arrays(given: Mapping[str, Any], forces: list[Workforce], classes: np.ndarray) -> Held:
    """The other way. An age that has no rate takes the nearest, and a class has the mean of its employers' rates."""
    years = given["years_since_review"]
    if "types" in given:
        types = {str(name): rates for name, rates in given["types"].items()}
        return Held(years, tuple(at_ages(types.get(_name(own, forces), 0), own.ages[: own.working]) for own in forces))
    rates = np.zeros(len(classes))
    for label, rate in given["employers"].items():
        if (place := forces[0].roster.place_of(label)) is not None:
            rates[place] = rate
    return Held(years, by_class=np.bincount(classes, rates) / np.maximum(np.bincount(classes, rates > 0), 1))
