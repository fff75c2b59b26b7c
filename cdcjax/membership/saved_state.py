"""`members.state`: the part of a fund's state that a membership file cannot hold, as a restart saves it.

It is a plain mapping, so that it travels in a config. Only what the fund had is present:

    first_age: 25
    file: {salary: 41.2, pension: 18.7}
    longevity: [0.11, -0.002]
    types:
      men: {waiting: {65: 0.31, 66: 0.29}, widowed: {66: 0.004}}

`first_age` is the youngest age in the fund's arrays. `file` has the totals of the membership file that was saved with
the state. `longevity` is the level that the two factors of systematic longevity had reached. Each type has the fields
of `Saved`, by age. A fund with no types has one, which is called `all`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cdcjax.membership.population import Saved
from cdcjax.membership.records import Membership
from cdcjax.membership.workforce import Workforce
from cdcjax.parameters import array, number, whole

UNNAMED_TYPE = "all"
OR_DROP_IT = "or set members.state=null to start from the membership file alone."
_AMOUNT = number(0, 1e30)


def saved_for(state: Mapping[str, Any] | None, name: str, ages: np.ndarray) -> Saved:
    """What a checked state holds for one type, as arrays over these ages."""
    given = {} if state is None else state["types"][name or UNNAMED_TYPE]
    arrays = {}
    for field, values in given.items():
        at_age = {int(age): value for age, value in values.items()}
        arrays[field] = np.array([at_age.get(age, field == "staying") for age in ages], float)
    return Saved(**arrays)


def state_format(key: str, state: Any) -> Iterator[str]:
    """The check of the setting itself, whatever the other settings are."""
    if state is None:
        return
    if not _has_known_keys(state):
        yield f"{key} is not as study.members_year saves it. Use the restart.yaml that was written, {OR_DROP_IT}"
        return
    yield from whole(0, 84)(f"{key}.first_age", state["first_age"])
    yield from array((2,), number(-50, 50))(f"{key}.longevity", state.get("longevity", (0, 0)))
    for column, amount in state["file"].items():
        yield from _AMOUNT(f"{key}.file.{column}", amount)
    for name, fields in state["types"].items():
        for field, values in fields.items():
            for age, value in values.items():
                yield from _AMOUNT(f"{key}.types.{name}.{field}.{age}", value)


def _has_known_keys(state: Any) -> bool:
    if not isinstance(state, Mapping) or set(state) - {"longevity"} != {"first_age", "file", "types"}:
        return False
    if not isinstance(state["file"], Mapping) or set(state["file"]) != {"salary", "pension"}:
        return False
    return isinstance(state["types"], Mapping) and all(
        isinstance(fields, Mapping)
        and set(fields) <= set(Saved._fields)
        and all(
            isinstance(values, Mapping) and all(str(age).isdecimal() for age in values) for values in fields.values()
        )
        for fields in state["types"].values()
    )


def state_problems(state: Mapping[str, Any] | None, start: Membership | None, forces: list[Workforce]) -> list[str]:
    """Why a well-formed state does not belong with this membership file and these workforces."""
    if state is None:
        return []
    if start is None:
        return [f"members.state goes with a membership file. Give the saved members.csv as members.path, {OR_DROP_IT}"]
    totals = [start.count @ getattr(start, column) for column in state["file"]]
    if not np.allclose(totals, list(state["file"].values()), rtol=1e-9, atol=0):
        return [
            f"members.state was saved with other salaries or pensions than those in {start.source['path']}. Give the "
            f"saved members.csv as members.path, {OR_DROP_IT}"
        ]
    types = {force.name or UNNAMED_TYPE: force for index, force in enumerate(forces) if force.type == index}
    if set(types) != set(state["types"]):
        return [
            f"members.state was saved for the types {', '.join(map(str, state['types']))}, not {', '.join(types)}. "
            f"Keep the saved members.types, {OR_DROP_IT}"
        ]
    found = []
    for name, force in types.items():
        saving = range(force.first_age, force.retirement_age + 1)
        first_widowed = force.first_age if force.early_deaths else force.retirement_age
        possible = {
            "waiting": range(force.retirement_age, force.last_partnered_age + 1),
            "widowed": range(first_widowed + 1, force.last_partnered_age + 1),
            "pots": saving,
            "own_pots": saving,
            "staying": saving,
        }
        for field, values in state["types"][name].items():
            if outside := [age for age in values if int(age) not in possible.get(field, force.ages)]:
                found.append(
                    f"members.state.types.{name}.{field} has age {outside[0]}, which these settings leave no place "
                    f"for. Keep the saved ages, life tables and members.early_deaths, {OR_DROP_IT}"
                )
    return found
