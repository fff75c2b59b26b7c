"""From `study.designs` to schemes."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from cdcjax.analysis.labels import label_problems
from cdcjax.analysis.setup import Setup
from cdcjax.errors import SettingsError, key_advice, refuse, suggestion
from cdcjax.membership.members import Members
from cdcjax.parameters import checked_fields, describe
from cdcjax.schemes import SCHEMES, Scheme

AGE = "retirement_age"
_MOST = 20


class Design(NamedTuple):
    scheme: Scheme
    retirement_age: int | None = None
    """None is the members' own."""

    def within(self, setup: Setup) -> Setup:
        if self.retirement_age in (None, setup.members.retirement_age):
            return setup.having(scheme=self.scheme)
        members = dataclasses.replace(setup.members, retirement_age=self.retirement_age)
        return setup.having(scheme=self.scheme, members=members)


def design_labels(key: str, given: Any) -> Iterator[str]:
    return label_problems(key, given, _MOST, "{ours:{name:flat,cap:0.02},rival:{name:dynamic}}")


def scheme_keys(key: str, given: Any) -> Iterator[str]:
    known = sorted({name for kind in SCHEMES.values() for name in checked_fields(kind)})
    if not isinstance(given, list | tuple):
        yield f"{key}={given!r} must be a list of a scheme's keys, as in [cap]."
        return
    yield from (
        f"{key} has {name}, which no scheme has. {suggestion(str(name), known)}" for name in given if name not in known
    )


def keys_of(given: Any) -> dict[Any, Any]:
    """Return a design's keys as a dictionary. A name, a class or an object alone is taken as its `name` key."""
    if given is None or isinstance(given, str | type | Scheme):
        return {"name": given}
    if not isinstance(given, Mapping):
        raise SettingsError(f"{given!r} is not a scheme. Give its keys, as in {{name:flat,cap:0.02}}.")
    if "custom" in given:
        raise SettingsError(
            f"It was saved from {given['custom']}, a class of your own, and the command has only the built-in ones. "
            "Run it from Python, as in cdcjax.compare(designs={LABEL: YOURS}), or take it out of the file."
        )
    return {key: frozen(value) for key, value in given.items()}


def design_of(given: Any, outer: Scheme, shared: Collection[str]) -> Design:
    """Build a design from its keys.

    A key that it leaves unset comes from `outer` if it was changed there or `shared` names it, and otherwise from the
    defaults of the design's kind.
    """
    own = keys_of(given)
    kind = own.pop("name", None)
    age = own.pop(AGE, None)
    start = outer if kind is None else _scheme(kind)
    known = [field.name for field in dataclasses.fields(start) if field.init]
    refuse(
        f"scheme.{key} is not a setting of {start.name}. {_advice(str(key), known)}" for key in own if key not in known
    )
    unset = (checked_fields(start).keys() & checked_fields(outer)) - set(_changed(start))
    common = {key: getattr(outer, key) for key in (*_changed(outer), *shared) if key in unset}
    return Design(dataclasses.replace(start, **common | own), age)


def _scheme(kind: Any) -> Scheme:
    scheme = kind() if isinstance(kind, type) and issubclass(kind, Scheme) else kind
    if not isinstance(scheme, Scheme):
        if str(kind) not in SCHEMES:
            raise SettingsError(f"scheme.name={kind} is not an option. {suggestion(str(kind), SCHEMES)}")
        return SCHEMES[kind]()
    if not hasattr(scheme, "name"):
        raise SettingsError(f"{type(scheme).__name__} is not a whole design. Use or subclass one such as FlatScheme.")
    return scheme


def frozen(value: Any) -> Any:
    """A setting's value with tuples for its lists."""
    return tuple(map(frozen, value)) if isinstance(value, list) else value


def _changed(scheme: Scheme) -> list[str]:
    defaults: dict[str, Any] = {
        field.name: field.default for field in dataclasses.fields(scheme) if "check" in field.metadata
    }
    usual = describe(dataclasses.replace(scheme, **defaults))
    return [key for key, value in describe(scheme).items() if value != usual[key]]


def _advice(key: str, known: list[str]) -> str:
    if owners := [name for name, kind in SCHEMES.items() if key in checked_fields(kind)]:
        return f"It belongs to {' or '.join(owners)}."
    if key in checked_fields(Members):
        return f"The designs share their members, so set members.{key}."
    return key_advice(key, ["name", AGE, *known])


def saved(given: Any, design: Design) -> dict[str, Any]:
    """Return the config that is saved for a design.

    It has only the keys that were given, so that outer keys still reach the design on a repeat. A design that was given
    as an object is saved whole.
    """
    config = design.scheme.config()
    own = keys_of(given)
    if not isinstance(own.get("name"), Scheme) and "custom" not in config:
        config = {key: value for key, value in config.items() if key in own and (key != "name" or own[key])}
    return config | ({} if design.retirement_age is None else {AGE: int(design.retirement_age)})


def under_label(label: Any, message: str) -> str:
    """Reword a scheme's message so that it names the keys which mend this design alone."""
    return f"Design {label}:" + f" {message}".replace(" scheme.", f" study.designs.{label}.")
