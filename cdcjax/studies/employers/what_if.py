"""The same fund without one employer's joining or leaving, to set beside it on shared scenarios."""

import dataclasses
from typing import Any, NamedTuple

from cdcjax.analysis.setup import Setup
from cdcjax.engine.simulate import Model
from cdcjax.errors import suggestion
from cdcjax.membership.employers import Roster, tidy
from cdcjax.schemes import DynamicScheme


class Event(NamedTuple):
    """One employer's joining or leaving."""

    employer: int
    kind: str
    """Either "joins" or "leaves"."""
    year: int
    happens: dict[str, Any]
    """The changes to the employer's terms with which it happens."""
    otherwise: dict[str, Any]
    """Those with which it does not. An employer that leaves in the year that it would join never contributes."""


def place_of(label: Any, roster: Roster) -> int | None:
    names = [tidy(name).casefold() for name in roster.labels]
    return names.index(wanted) if (wanted := tidy(label).casefold()) in names else None


def event_problems(label: Any, leaves: int | None, setup: Setup) -> list[str]:
    roster = setup.members.roster
    closure = setup.members.closure_year
    if label is None:
        return [] if leaves is None else ["study.leaves needs an employer. Name it in study.what_if."]
    if len(roster.labels) < 2:
        return ["study.what_if is about the other employers, and there are none. Give members.employers."]
    if (place := place_of(label, roster)) is None:
        return [f"study.what_if={label!r} is not in members.employers. {suggestion(str(label), roster.labels[:50])}"]
    joins = roster.employers[place].joins
    if leaves is not None and not joins < leaves < closure:
        return [f"study.leaves={leaves} must be after year {joins}, when {label!r} joins, and before year {closure}."]
    if event_for(label, leaves, setup) is None:
        return [f"{label!r} neither joins nor leaves before the fund closes. Give study.leaves, a year for it to go."]
    return []


def event_for(label: Any, leaves: int | None, setup: Setup) -> Event | None:
    """The named employer's event or, with no name, the first that there is. Joining comes before leaving."""
    roster = setup.members.roster
    if len(roster.labels) < 2:
        return None
    events = []
    for place in range(len(roster.labels)) if label is None else [place_of(label, roster) or 0]:
        own = roster.employers[place]
        if leaves is not None:
            events.append(Event(place, "leaves", leaves, happens={"leaves": leaves}, otherwise={"leaves": None}))
        elif own.joins:
            events.append(Event(place, "joins", own.joins, happens={}, otherwise={"leaves": own.joins}))
        elif own.leaves is not None and own.leaves < setup.members.closure_year:
            events.append(Event(place, "leaves", own.leaves, happens={}, otherwise={"leaves": None}))
    return min(events, key=lambda event: event.year, default=None)


def changed(setup: Setup, model: Model, employer: int, changes: dict[str, Any]) -> Setup:
    """The setup with other terms for one employer. A dynamic fund keeps its strategy, so that only that changes."""
    if not changes:
        return setup
    employers = dict(setup.members.employers)
    label = list(employers)[employer]
    employers[label] = dict(employers[label] or {}) | changes
    scheme = setup.scheme
    if isinstance(scheme, DynamicScheme):
        fund: Any = model.contract
        scheme = dataclasses.replace(scheme, risky_shares=tuple(map(float, fund.strategy.shares)))
    return setup.having(scheme=scheme, members=dataclasses.replace(setup.members, employers=employers))
