"""Runs with a user's own classes: their fields are saved and restored, and a failure is traced to the rule at fault."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool

from cdcjax.analysis.needs import market_problem
from cdcjax.analysis.setup import Setup, build
from cdcjax.economies.base import Economy
from cdcjax.economies.risk_neutral import risk_neutral
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import in_groups
from cdcjax.errors import NumericalError, SettingsError, suggestion
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.fund.hooks import is_bankrupt, is_possible
from cdcjax.own_code import built_in_parent
from cdcjax.parameters import checked_fields, frozen, origin
from cdcjax.reporting.folder import load
from cdcjax.reporting.formats import listing
from cdcjax.reporting.view import settings_of
from cdcjax.schemes import Scheme

T = TypeVar("T")

_CONTAINERS = {"list": list, "tuple": tuple}
_FAULTS = (
    (("invest",), "lost more than the whole of a fund or a pot. Borrow less, or sell less short"),
    (("increase",), "gave an h of -1 or less, a bonus of 0 or less, or NaN. balance() gives NaN for an amount under 0"),
    (("accrue", "profile"), "gave an accrual rate that is negative or not finite"),
    (("share_pots",), "left a pot under 0 or NaN, or gave the pots more than generations.reserve holds"),
    (("pay_out",), "gave a pension that is negative, NaN or more than the pot. Hold it between 0 and pots.value"),
    (("top_up_pensions",), "left a pension under 0 or NaN, or spent more than generations.reserve holds"),
    (("increase",), "paid out more than the fund had, while pensions were still owed. Let it cut sooner"),
    (("invest",), "gave a share that is not finite, or weights with bonds among them that do not add to 1"),
)
"""In the order of a year: the rules that can cause each fault, and what they did."""


def own_fields(schemes: Mapping[str, Scheme], economy: Economy) -> dict[str, str]:
    """The result's attribute that holds the fields which users add to their classes, such as a network's weights."""
    saved = {
        "schemes": {label: _fields(scheme) for label, scheme in schemes.items() if origin(scheme)},
        "economy": _fields(economy) if origin(economy) else None,
    }
    return {"own_fields": json.dumps(saved)} if any(saved.values()) else {}


def _fields(holder: Any) -> dict[str, Any]:
    built_in = built_in_parent(holder)
    names = [field.name for field in dataclasses.fields(holder) if field.init]
    return {name: _encoded(getattr(holder, name)) for name in names if name not in built_in.__dataclass_fields__}


def _encoded(value: Any) -> Any:
    """A value in JSON's types, which give back every number exactly."""
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype.kind in "biuf":
        return {"array": np.ravel(value).tolist(), "shape": value.shape, "dtype": value.dtype.name}
    if type(value) in _CONTAINERS.values():
        return {type(value).__name__: list(map(_encoded, value))}
    if type(value) is dict:
        return {"dict": [[_encoded(key), _encoded(item)] for key, item in value.items()]}
    leaves = jax.tree.leaves(value)
    is_opaque = len(leaves) == 1 and leaves[0] is value
    return {"leaves": None if is_opaque else list(map(_encoded, leaves))}


def _decoded(saved: Any, like: Any, name: str) -> Any:
    """`like` gives the form of a container that is the user's own."""
    if not isinstance(saved, dict):
        return saved
    if "array" in saved:
        return np.array(saved["array"], saved["dtype"]).reshape(saved["shape"])
    ((form, items),) = saved.items()
    if form == "dict":
        pairs = ((_decoded(key, None, name), item) for key, item in items)
        return {key: _decoded(item, like.get(key) if isinstance(like, dict) else None, name) for key, item in pairs}
    if form in _CONTAINERS:
        likes = like if isinstance(like, list | tuple) and len(like) == len(items) else [None] * len(items)
        return _CONTAINERS[form](_decoded(item, own, name) for item, own in zip(items, likes, strict=True))
    structure: Any = jax.tree.structure(like)
    if like is None or (items is not None and structure.num_leaves != len(items)):
        raise SettingsError(
            f"The field {name} holds an object of your own, whose form was not saved. In place of the class, give "
            "restore an instance with that field in the same form."
        )
    return like if items is None else structure.unflatten(_decoded(item, None, name) for item in items)


def restore(result: xr.Dataset | str | Path, kind: type[T] | T, label: str | None = None) -> T:
    """Rebuild the scheme or the economy of your own class that a result was made with, array fields included.

    `result` is a dataset or an output folder, and `kind` is your class. `label` chooses among a result's designs. If a
    field holds a container of your own, such as a named tuple, give an instance as `kind` to show its form.

        scheme = cdcjax.restore("outputs/network", Network)
    """
    result = result if isinstance(result, xr.Dataset) else load(result)
    own_class: Any = kind if isinstance(kind, type) else type(kind)
    saved = json.loads(result.attrs.get("own_fields", "{}"))
    settings = settings_of(result)
    if issubclass(own_class, Economy):
        candidates = {"": (settings["economy"], saved.get("economy"))}
    else:
        configs = {"": settings["scheme"]} | json.loads(result.attrs.get("schemes", "{}"))
        candidates = {name: (configs[name], fields) for name, fields in saved.get("schemes", {}).items()}
    matching = {
        name: (config, fields)
        for name, (config, fields) in candidates.items()
        if fields is not None and config["custom"].partition("(")[0].endswith(f".{own_class.__qualname__}")
    }
    if not matching:
        raise SettingsError(
            f"This result holds no saved {own_class.__qualname__}. Give the class that it was run with."
        )
    if label not in matching and (label is not None or len(matching) > 1):
        raise SettingsError(f"Give the label of one {own_class.__qualname__}. {suggestion(str(label), matching)}")
    config, fields = matching[label] if label is not None else next(iter(matching.values()))
    own = {name: _decoded(value, getattr(kind, name, None), name) for name, value in fields.items()}
    return own_class(**{key: frozen(config[key]) for key in checked_fields(own_class) if key in config} | own)


@contextlib.contextmanager
def blaming_rules(setups: Sequence[Setup]) -> Iterator[None]:
    """Turn a numerical failure into an error about the rule that caused it, if any of these setups has rules.

    Compiled code can only mark a scenario as failed. So the scenarios are run again, with an observer that notes what
    went wrong first.
    """
    try:
        yield
    except NumericalError as error:
        ruled = [setup for setup in setups if setup.scheme.own_rules]
        if not ruled:
            raise
        if found := next(filter(None, map(_first_fault, ruled)), None):
            raise NumericalError(found) from None
        names = [f"{type(setup.scheme).__name__}.{name}" for setup in ruled for name in setup.scheme.own_rules]
        raise NumericalError(f"The run failed under {listing(list(dict.fromkeys(names)))}. {error}") from None


def _first_fault(setup: Setup) -> str | None:
    model = build(setup)
    scheme = setup.scheme
    for is_priced in (False, True)[: 1 + (market_problem(setup.economy) is None)]:
        seen = 0
        for faults in in_groups(model, _faults, years=setup.last_year, static=(is_priced,)):
            for scenario in np.flatnonzero(faults.any(axis=(0, 1))):
                year, fault = np.argwhere(faults[..., scenario])[0]
                rules, deed = _FAULTS[fault]
                if names := [name for name in rules if name in scheme.own_rules]:
                    kind = "risk-neutral scenario" if is_priced else "scenario"
                    rule = f"{type(scheme).__name__}.{names[0]}"
                    words = f"In year {year} of {kind} {seen + scenario}, {rule} {deed}. No results are given."
                    sound = faults.any(axis=(1, 2)).argmax() - 1
                    advice = f" simulate, compare, welfare and project can stop earlier, as with horizon={sound}."
                    return words + advice * bool(sound > 0)
            seen += faults.shape[-1]
    return None


def _faults(is_priced: bool, contract: Contract, economy: Economy, scenario: Scenario) -> Bool[Array, "years faults"]:
    def observe(carry: tuple, conditions: Conditions, report: Report) -> tuple[tuple, Array]:
        position = report.position
        no = jnp.array(False)
        is_not_finite = ~jnp.isfinite(position.risky_share)
        found: list[Any]
        if report.award is None or report.terms is None:
            own = report.faults or {}
            found = [own.get(rules[0], no) for rules, _ in _FAULTS]
            found[0] &= ~is_not_finite
        else:
            rates = jnp.concatenate([jnp.zeros(1), *report.terms.accrual_rates])
            found = [
                is_bankrupt(report.flows.net, position._replace(assets=position.assets - report.flows.net)),
                ~is_possible(report.award.indexation_factor, report.award.adjustment),
                ~(jnp.isfinite(rates) & (rates >= 0)).all(),
                *(no, no, no),
                is_bankrupt(report.flows.net, position),
                is_not_finite,
            ]
        return carry, jnp.stack(found)

    return from_start(contract, risk_neutral(economy) if is_priced else economy, observe, (), scenario.shocks)
