"""Bring what an earlier release stored into today's form. No other module knows what earlier releases wrote.

Every stored file passes through `upgrade` as it is read. The releases so far all wrote format 1, so each step here
looks for what is missing, and leaves a file of today's as it is.
"""

import contextlib
import itertools
import json
import re
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr

from cdcjax.errors import SettingsError
from cdcjax.parameters import escaped
from cdcjax.version import FORMAT_VERSION

Stored = TypeVar("Stored", xr.Dataset, dict[str, Any])

_OUTCOMES = (
    "summary by_generation cuts_by_year early_years by_type_and_generation replacement_deciles_by_type "
    "replacement_deciles lifetime_replacement_deciles indexation_deciles real_increase_deciles risky_share_deciles"
)
_FIRST_TABLES = {
    "calibrate": "transition intercept volatilities correlations",
    "compare": _OUTCOMES,
    "design": "summary median_by_age rounds profits by_generation frontier paper_designs",
    "duration": "by_age by_scenario",
    "lifetime_value": "lifetime_value type_lifetime_value",
    "model_risk": "summary by_generation",
    "mortality": "qx",
    "nested": "coefficients prices",
    "paper": "scorecard table_1 table_2",
    "profit": "profit profit_by_age lifetime_profit type_profit type_profit_by_age type_lifetime_profit",
    "scenarios": "deciles",
    "sensitivity": "derivatives",
    "simulate": _OUTCOMES,
    "smoothing": "by_age",
    "targets": "summary median_by_age",
    "theory": "summary gain benefit_ratio_by_interest benefit_ratio_by_career",
    "viability": "tests by_year",
}
"""The tables that each study wrote in the first release, whose summaries do not list them."""
_FIRST_PARTS = {
    **{name: name for name in ("theory", "compare", "targets", "model_risk", "lifetime_value", "nested", "smoothing")},
    **{f"profit_{name}": "profit" for name in ("flat", "dynamic", "age_based", "calibrated")},
    "nested_low_cap": "nested",
}
"""The studies whose tables `paper` also wrote, by the prefix that it gave them."""
_NO_COMPARISONS = (
    "This result was saved with an earlier scorecard. Its verdicts do not say whether a difference is ours, the "
    "paper's own or the scenario generator's, and it counts each figure of Table 2 as a claim. Run study=paper again "
    "to separate them."
)
_FIRST_RULES = (
    "Its rules were fewer and looser than today's. ± is one standard error. A sampled number may miss a rough figure's "
    "rule by two errors, and a printed figure by three errors of the difference, taking the paper's error as equal to "
    "ours."
)


def upgrade(stored: Stored, path: Path) -> Stored:
    """Return what was read from `path` in today's form: a result, a summary, a sweep's plan or a saved config.

    A format that is later than this release's raises `SettingsError`. A config keeps every setting that it states.
    """
    version = (stored.attrs if isinstance(stored, xr.Dataset) else stored).get("format_version")
    if version != FORMAT_VERSION:
        raise SettingsError(
            f"{path} has format_version {version}, and this cdcjax reads {FORMAT_VERSION}. Upgrade cdcjax."
        )
    if isinstance(stored, xr.Dataset):
        return _result(stored)
    return {"summary.json": _summary, "sweep.json": _plan}.get(path.name, _config)(stored, path.parent)


def _result(result: xr.Dataset) -> xr.Dataset:
    if "sweep" in result.attrs:  # Its jobs were upgraded as they were gathered.
        return result
    study = result.attrs.get("study")
    absent = {"backend": "xla", "unused": "[]", "no_effect": "{}", "inputs": "[]"}
    absent |= dict.fromkeys(("jax_version", "numpy_version"), "not recorded")
    result = result.assign_attrs(absent | result.attrs)
    if study == "design":
        settings = json.loads(result.attrs["settings"])
        result.attrs["settings"] = json.dumps(settings | {"study": _with_measure(settings["study"])})
    if study in ("simulate", "compare", "targets", "model_risk") and "last_counted_year" not in result.attrs:
        result = _with_bases(result)
    if study == "paper":
        result = _paper(result)
    if study == "welfare":  # Errors were given even where a few scenarios carry the figure, and are then too small.
        is_sound = result.rests_on_few != 1
        both = is_sound & is_sound.rename(scheme="rival")
        for name, values in list(result.items()):
            if str(name).endswith("_se") and "risk_aversion" in values.dims:
                result[name] = values.where(both if "rival" in values.dims else is_sound)
    return result


def _paper(result: xr.Dataset) -> xr.Dataset:
    """Cuts were counted only until closure. At first, the scorecard said neither its rules nor what it compared."""
    counted = {"last_counted_year": json.loads(result.attrs["settings"])["members"]["closure_year"] - 1}
    parts = {name: counted | about for name, about in json.loads(result.attrs["parts"]).items()}
    rules = result.attrs.get("rules", _FIRST_RULES)
    if "comparison" not in result:
        result["comparison"] = "claim", ["not recorded"] * result.sizes["claim"]
        rules = f"{_NO_COMPARISONS} {rules}"
    return result.assign_attrs(parts=json.dumps(parts), rules=rules)


def _with_bases(result: xr.Dataset) -> xr.Dataset:
    """Cuts were counted only until closure. At first, a part career's pension was saved only as scaled."""
    settings = json.loads(result.attrs["settings"])
    members = settings["members"]
    career = max(
        (kind.get("retirement_age") or members["retirement_age"]) - (kind.get("entry_age") or members["entry_age"])
        for kind in members["types"].values() or [{}]
    )
    is_whole = not members["path"] and career - 1 <= settings["generation"] < members["closure_year"]
    if not is_whole and "median_lifetime_replacement_earned" not in result:
        result["median_lifetime_replacement_earned"] = float("nan") * result.median_lifetime_replacement
    return result.assign_attrs(last_counted_year=min(members["closure_year"] - 1, int(result.year.max())))


def _with_measure(study: dict[str, Any]) -> dict[str, Any]:
    """At first the lifetime measure was the only one. Then it was the default, saved even where it was not read."""
    if study.get("problem") == "optimise":
        return study | {"measure": study.get("measure", "lifetime")}
    return {key: value for key, value in study.items() if key != "measure"}


def _config(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if config == {"format_version": FORMAT_VERSION, **_read(folder / "summary.json")["settings"]}:
            config = escaped(config)  # The first release wrote ${ in users' text as it stood.
    study, members, mortality = (config.get(section) for section in ("study", "members", "mortality"))
    if isinstance(members, dict) and isinstance(mortality, dict) and (members.get("types") or members.get("path")):
        mortality.setdefault("unisex", True)  # A run that was saved without this key chose no table by sex.
    if isinstance(scheme := config.get("scheme"), dict):  # The command knows a saved scheme by its having every key.
        scheme.setdefault("growth_mix", {"stock": 1.0})
        scheme.setdefault("matching_mix", {"bonds": 1.0})
    if isinstance(study, dict) and study.get("name") == "design":
        config["study"] = _with_measure(study)
    return config


def _summary(summary: dict[str, Any], folder: Path) -> dict[str, Any]:
    if "written" not in summary:
        tables = _FIRST_TABLES.get(summary["study"], "").split()
        if summary["study"] == "paper":
            tables += [f"{part}_{name}" for part, of in _FIRST_PARTS.items() for name in _FIRST_TABLES[of].split()]
        figures = []
        with contextlib.suppress(OSError, ValueError):
            figures = re.findall(r'<figure id="([^"]+)"', (folder / "report.html").read_text("utf-8"))
        summary["written"] = [
            *("summary.json", "results.nc", "config.yaml", "report.html", *summary["files"]),
            *(f"tables/{name}.csv" for name in tables),
            *(f"figures/{name}.png" for name in figures),
        ]
    return {"inputs": []} | summary


def _plan(plan: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Work out which combination of the swept values each job ran, as a shuffled sweep took them in any order.

    A job that left no record takes the combination with its own number, or else one that is left. The other settings
    were not kept in the plan, so such a sweep is gathered but never added to.
    """
    if "places" in plan:
        return plan
    free = dict(enumerate(itertools.product(*plan["swept"].values())))
    fitting = {job: _labels_that_fit(folder / str(job), plan["swept"]) for job in free}
    places = {}
    for job, labels in sorted(fitting.items(), key=lambda pair: not pair[1]):
        options = [at for at in (job, *free) if at in free and all(map(list.__contains__, labels, free[at]))]
        if not options:
            raise SettingsError(f"Job {job} in {folder} ran settings that its sweep does not have. Run it again.")
        places[job] = options[0]
        del free[options[0]]
    return plan | {"places": [places[job] for job in sorted(places)], "settings": {}}


def _labels_that_fit(job: Path, swept: dict[str, list[str]]) -> list[list[str]]:
    """For each swept key, list the labels that fit what a job ran. The list is empty if only its number tells."""
    with contextlib.suppress(OSError, ValueError, KeyError):
        given = _read(job / "job.json")["given"]
        return [[given[key]] if given.get(key) in labels else labels for key, labels in swept.items()]
    with contextlib.suppress(OSError, ValueError, KeyError):
        if b"shuffle" in (job.parent / "multirun.yaml").read_bytes():  # The first release kept no job.json.
            settings = _read(job / "summary.json")["settings"]
            return [[one for one in labels if _fits(one, key, settings)] or labels for key, labels in swept.items()]
    return []


def _fits(label: str, key: str, settings: Any) -> bool:
    """Whether saved settings have the value that was typed as `label`. A file's path was saved in full."""
    for name in key.split("."):
        settings = settings.get(name) if isinstance(settings, dict) else None
    value = settings.get("name", settings) if isinstance(settings, dict) else settings
    if isinstance(value, str):
        parts = Path(label.strip("'\"")).parts
        return Path(value).parts[-len(parts) :] == parts
    with contextlib.suppress(ValueError):
        return json.loads(label.lower()) == value
    return False


def _read(path: Path) -> Any:
    return json.loads(path.read_text("utf-8"))
