"""Check the names of a config's keys. Hydra checks neither names nor types in plain YAML."""

from collections.abc import Callable, Mapping
from typing import Any

from cdcjax.errors import key_advice, refuse
from cdcjax.parameters import checked_fields, choice, fallbacks


class Keys:
    """Hands out a config's sections, and gathers what is wrong with them in `problems`."""

    def __init__(self, config: dict[str, Any], owners: Callable[[str], list[str]]) -> None:
        """`owners` is a function from a dotted key to the names of the options that have that key."""
        self.problems: list[str] = []
        self._owners = owners
        self._dotted = [f"{name}.{key}" for name, part in config.items() if isinstance(part, dict) for key in part]

    def section(self, name: str, values: Any) -> dict[str, Any]:
        if values is None or isinstance(values, dict):
            return values or {}
        self.problems.append(f"{name}={values} is not a setting. Set one of its keys, as in {name}.KEY=VALUE.")
        return {}

    def settings(self, values: dict[str, Any], prefix: str, kind: Any, *other_keys: str) -> dict[str, Any]:
        """Return the values that are settings of `kind`. Any other key is a problem, unless it is in `other_keys`."""
        own = checked_fields(kind)
        for key in values:
            if key not in own and key not in other_keys:
                near = [prefix + known for known in (*own, *other_keys) if known != "name"]
                self.problems.append(f"{prefix}{key} is not a setting here. {self._advice(prefix, str(key), near)}")
        unset = [key for key in fallbacks(kind) if values.get(key) is None]
        return {key: _typed(value) for key, value in values.items() if key in own and key not in unset}

    def option(self, group: str, kinds: Mapping[str, Any], values: dict[str, Any], *other_keys: str) -> Any:
        """Build the one of `kinds` that `values` names, with the settings in `values`."""
        name = str(values.get("name", next(iter(kinds))))
        refuse(choice(*kinds)(group, name))
        return kinds[name](**self.settings(values, f"{group}.", kinds[name], "name", *other_keys))

    def _advice(self, prefix: str, key: str, near: list[str]) -> str:
        if owners := self._owners(prefix + key):
            return f"It belongs to {' or '.join(owners)}."
        if elsewhere := [other for other in self._dotted if other.endswith(f".{key}") and other != prefix + key]:
            return f"Did you mean {elsewhere[0]}?"
        return key_advice(prefix + key, near)


def _typed(value: Any) -> Any:
    """Convert a config's value: a list becomes a tuple, and a number such as 1e5 becomes an integer."""
    if isinstance(value, list):
        return tuple(map(_typed, value))
    return int(value) if isinstance(value, float) and value.is_integer() and 1000 <= abs(value) < 2**53 else value
