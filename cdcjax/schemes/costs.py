"""The cost of running a scheme. Members bear only its charges, so costs never enter the fund."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from cdcjax.errors import key_advice
from cdcjax.parameters import checked_fields, field_problems, number, section, setting


@section("scheme.costs")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Costs:
    """The keys of `scheme.costs`. They are in today's pounds, and rise with CPI."""

    fixed: float = setting(0.0, number(0, 1e12), "Fixed, a year", unit="pounds")
    """The yearly cost of running the scheme, whatever its size."""
    per_member: float = setting(0.0, number(0, 1e6), "For each member, a year", unit="pounds")
    """The yearly cost of each living member, and of each partner who is being paid."""
    wind_up: float = setting(0.0, number(0, 1e12), "Winding up", unit="pounds")
    """The cost of winding up, which is paid once from the assets."""


def costs_of(given: Mapping[str, Any] | None) -> Costs:
    """Return the costs that `scheme.costs` gives. One that is left out is 0."""
    return Costs(**{name: value for name, value in (given or {}).items() if value is not None})


def cost_problems(key: str, given: Any) -> Iterator[str]:
    """Say what is wrong with `scheme.costs`."""
    known = checked_fields(Costs)
    if not isinstance(given, Mapping | None):
        yield f"{key}={given!r} must be a map of pounds, as in {{fixed: 200000, per_member: 40, wind_up: 1000000}}."
    elif unknown := [name for name in given or {} if name not in known]:
        yield from (f"{key}.{name} is not a setting. {key_advice(str(name), known)}" for name in unknown)
    else:
        yield from field_problems(costs_of(given), f"{key}.")
