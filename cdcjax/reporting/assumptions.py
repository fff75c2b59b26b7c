"""A run's settings as a short table in words: the main ones, and any that differ from their defaults.

Each setting's label and unit come from its declaration, which cdcjax/parameters.py describes.
"""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cdcjax.parameters import About, declaration, flattened
from cdcjax.reporting.formats import listing, pounds
from cdcjax.reporting.view import DESIGNS, FIRST_CALENDAR_YEAR, class_name


class Unit(NamedTuple):
    """How reports write a number or a text that has a unit."""

    number: Callable[[float], str] = lambda value: f"{value:,.10g}" if abs(value) >= 1e4 else f"{value:.4g}"
    text: Callable[[str], str] = str


def _longevity(value: float) -> str:
    return {0.0: "None", 1.0: "As in England and Wales"}.get(value, f"{value:.4g} times that in England and Wales")


def _percent(value: float) -> str:
    return f"{100 * value:.4g}%"


def _file(value: str) -> str:
    return Path(value).name


UNITS = {
    "": Unit(),
    "years": Unit(),
    "rate": Unit(number=_percent),
    "improvement": Unit(lambda value: f"Scale {value} in pymort" if value > 1 else _percent(value), _file),
    "accrual": Unit(number=lambda value: f"1/{1 / value:.4g} of pay" if value else "None"),
    "pounds": Unit(number=pounds),
    "longevity": Unit(number=_longevity),
    "count": Unit(number=lambda value: f"{value:,.10g}"),
    "identifier": Unit(number=str),
    "file": Unit(text=_file),
    "option": Unit(text=lambda value: value.replace("_", " ").capitalize()),
    "design": Unit(text=DESIGNS.__getitem__),
}
_ECONOMIES = {
    "uk_var": "UK model, with varying inflation, pay and yields",
    "uk_curve": "UK model, with varying inflation and pay, and a yield curve",
    "black_scholes": "Only equity returns vary",
    "constant": "Nothing varies",
    "file": "Scenarios from a file",
}
_CLASSES = {  # These keys choose a class, so they are no class's settings.
    "scheme.name": About(label="Design", unit="design", main=True),
    "scheme.custom": About(label="The design's own class"),
    "economy.name": About(label="Economy", unit="option", words=_ECONOMIES, main=True),
    "study.name": About(silent=True),
}
_ORDER = ("scheme", "study", "economy", "members", "mortality")
_BY_LABEL = {"members.types": "members", "study.designs": "scheme", "study.stresses": "stress"}
_BY_LABEL |= {"economy.assets": "economy.assets"}
_YEARS = {"generation": 1, "members.closure_year": 0, "study.year": 0, "employer.joins": 0, "employer.leaves": 0}
"""The settings that name a year of the run, with what to add. Generation 0 retires in year 1."""
_BROUGHT_IN = {  # Settings that matter once another is given, even at their defaults.
    "scheme.dependant_share": ("members.partnered", "members.partner_age_gap", "members.partner_mortality"),
    "economy.assets": ("scheme.growth_mix", "scheme.matching_mix", "economy.central_estimate"),
    "economy.path": ("economy.beyond",),
    "members.path": ("members.assets", "economy.central_estimate"),
}
_PRICED = (
    "dynamic",
    "calibrated",
    "market_priced",
    "multi_employer",
    "retirement_only",
    "dc_annuity",
    "pooled_annuity",
    "collective_drawdown",
    "solidarity",
)
_GLIDE_PATH = ("scheme.initial_risky_share", "scheme.final_risky_share", "scheme.taper_start", "scheme.taper_end")
_MOST_ITEMS = 8
_MOST_EMPLOYERS = 20


def _about(key: str) -> About:
    """A key that nothing declares has no label, and no unit unless it is a rate of a stress, a class or a mix."""
    undeclared = About(unit="rate" if key.startswith(("stress.", "economy.assets.")) or "_mix." in key else "")
    return _CLASSES.get(key) or _CLASSES.get(f"{key}.name") or declaration(key) or undeclared


def key_words(key: str) -> str:
    """A name for any dotted key."""
    if label := _about(key).label:
        return label
    section, _, rest = key.replace("_", " ").partition(".")
    words = f"{section}: {rest.replace('.', ', ')}" if rest else section
    return words[0].upper() + words[1:]


def value_words(key: str, value: Any) -> str:
    """A setting's value as reports write it."""
    about = _about(key)
    if value is None:
        return about.null
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, dict) and key.endswith("_mix"):
        return ", ".join(f"{_percent(weight)} {class_name(name, value)}" for name, weight in value.items())
    if isinstance(value, dict) and value and key == "economy.asset_correlations":
        pairs = [(size, one, other) for one, row in value.items() for other, size in row.items()]
        names = [name for _, *pair in pairs for name in pair]
        return listing([f"{size:g} for {class_name(a, names)} with {class_name(b, names)}" for size, a, b in pairs])
    if isinstance(value, dict):
        inner = "mortality" if key.endswith("mortality") else key
        parts = (
            f"At {name}: {value_words(key, item)}" if str(name).isdecimal() else _pair(inner, name, item)
            for name, item in value.items()
            if item not in (None, {})
        )
        return "; ".join(parts) or ("As for the whole fund" if key == "members" else "None")
    if isinstance(value, list):
        more = f" and {len(value) - _MOST_ITEMS} more" * (len(value) > _MOST_ITEMS)
        return ", ".join(value_words(key, item) for item in value[:_MOST_ITEMS]) + more
    unit = UNITS[about.unit]
    return about.words.get(value, unit.text(value)) if isinstance(value, str) else unit.number(value)


def is_rate(key: str) -> bool:
    return _about(key).unit in ("rate", "improvement")


def _pair(section: str, name: str, value: Any) -> str:
    key = f"{section}.{name}"
    words = _about(key).label or str(name).replace("stock_return", "equity_return").replace("_", " ").capitalize()
    if name == "partner_mortality" and isinstance(value, dict):
        return f"{words}: {value_words(key, value).removeprefix('Life table: ').replace(';', ',')}"
    is_plain = name == "name" or (name == "mortality" and isinstance(value, dict))
    return value_words(key, value) if is_plain else f"{words}: {value_words(key, value)}"


def _only_changes(holder: Any, key: str, usual: dict[str, Any]) -> Any:
    """A life table's settings under `key`, without those that need no saying."""
    if not isinstance(holder, dict) or not isinstance(holder.get(key), dict):
        return holder
    return holder | {key: {name: value for name, value in holder[key].items() if value != usual.get(name)}}


def _with_shares(types: dict[str, Any]) -> dict[str, Any]:
    """A type's `share` is a weight, of any size, so it is shown as a part of the whole."""
    whole = sum(kind.get("share") or 0 for kind in types.values())
    if not whole:
        return types
    return {name: kind | {"share": (kind.get("share") or 0) / whole} for name, kind in types.items()}


def _dated(key: str, value: Any, date: Any) -> Any:
    """A year of the run as reports name it, which is by the calendar if the run has a date."""
    if key not in _YEARS or not isinstance(value, int) or value >= FIRST_CALENDAR_YEAR:
        return value
    year = value + _YEARS[key]
    return str(int(str(date)[:4]) + year) if date else f"Year {year}"


def _employer_rows(employers: dict[str, Any], date: Any) -> Iterator[tuple[str, str, str]]:
    if len(employers) > _MOST_EMPLOYERS:
        yield "Employers", f"{len(employers):,}, listed under every setting", "One"
        return
    for label, terms in employers.items():
        stated = {name: _dated(f"employer.{name}", value, date) for name, value in (terms or {}).items()}
        own = [_pair("employer", name, value) for name, value in stated.items() if value is not None]
        yield f"Employer: {label}", "; ".join(own) or "The scheme's terms", "Not set"


def assumptions(
    settings: dict[str, Any],
    defaults: dict[str, Any],
    scenarios: int,
    without: Iterable[str] = (),
) -> pd.DataFrame:
    """The last column is empty where a setting has its default. `scenarios` is the number that the study used.

    The keys in `without` are left out, even if they were changed.
    """
    plain_table = defaults.get("mortality", {}) | {"table": None}
    settings = settings | {"members": _only_changes(settings["members"], "partner_mortality", plain_table)}
    given = flattened(settings)
    usual = flattened(defaults)
    skipped = {"scheme"} if given.get("study.designs") else set()  # Listed only if changed, as others replace them.
    if settings["economy"]["name"] == "file" and scenarios:
        given["scenarios"] = scenarios
    elif scenarios != given["scenarios"]:
        without = (*without, "scenarios")
    tables = [(kind.get("mortality") or {}).get("table") for kind in given.get("members.types", {}).values()]
    if tables and all(tables):
        skipped.add("mortality.table")
    main = {key for key in given if _about(key).main}
    main.update(key for cause, keys in _BROUGHT_IN.items() if given.get(cause) for key in keys)
    if given.get("scheme.risky_shares") is None:
        main.update((*_GLIDE_PATH, "scheme.risky_shares"))
    names = {"generation": "Pensions shown are of those who retire in"}
    names["members.closure_year"] = "Contributions stop in"
    date = given.get("members.date")
    if given.get("economy.curve"):  # It gives the return on bonds, so the long-term returns have lesser parts.
        if given["economy.growth_margin"] is None:
            names["economy.stock_growth"] = "Long-term median equity return, which only sets the margin over the curve"
            names["economy.bond_growth"] = "Long-term bond return that the margin is measured from"
        else:
            names["economy.bond_growth"] = "Long-term bond return, only for solving rates and planning the strategy"
            rates = ["scheme.contribution_rate", *["scheme.accrual_rate"] * (given["scheme.name"] not in _PRICED)]
            if all(given[key] is not None or key in without for key in rates):
                main.remove("economy.bond_growth")
    elif given.get("economy.start_real_yield") is not None:
        names["economy.bond_growth"] = "Long-term bond return, which valuations replace with that year's yield"
    if given["scheme.name"] in _PRICED:  # These promise no rate of accrual.
        names["scheme.accrual_rate"] = "Flat accrual that would cost the same"
        if given.get("scheme.contribution_rate") is not None:  # The accrual rate then sets nothing.
            without = (*without, "scheme.accrual_rate")
    if types := given.get("members.types"):
        given["members.types"] = _with_shares(types)
    if len(types or ()) > 1 and "scheme.pricing" in given:
        main.add("scheme.pricing")
        usual["scheme.pricing"] = "by_type" if given["scheme.name"] in _PRICED else "unisex"
        given["scheme.pricing"] = given["scheme.pricing"] or usual["scheme.pricing"]

    def rows(key: str, value: Any) -> Iterator[tuple[str, str, str]]:
        if key == "members.employers" and isinstance(value, dict):
            yield from _employer_rows(value, date)
            return
        if key in _BY_LABEL and value and isinstance(value, dict):
            for label, own in value.items():
                if key == "study.designs" and isinstance(own, dict):  # Only what sets it apart.
                    own = {name: item for name, item in own.items() if item != given.get(f"scheme.{name}")}
                    own = {"name": value[label].get("name", given["scheme.name"])} | own
                    text = "; ".join(_pair("scheme", name, item) for name, item in own.items())
                else:
                    own = _only_changes(own, "mortality", settings["mortality"])
                    own = _only_changes(own, "partner_mortality", plain_table)
                    text = value_words(_BY_LABEL[key] if isinstance(own, dict) else key, own)
                yield f"{key_words(key)}: {label}", text, "" if value == usual.get(key) else "Not set"
            return
        is_changed = value != usual.get(key) and (key in usual or value not in ({}, []))
        if is_changed or (key in main and not skipped & {key, key.partition(".")[0]}):
            own, default = (value_words(key, _dated(key, one, date)) for one in (value, usual.get(key)))
            yield names.get(key, key_words(key)), own, default * is_changed

    order = sorted(given, key=lambda key: (*_ORDER, section := key.partition(".")[0]).index(section))
    found = [row for key in order if not _about(key).silent and key not in without for row in rows(key, given[key])]
    return pd.DataFrame([row[1:] for row in found], [row[0] for row in found], ["In this run", "Default"])
