"""Run any study from Python."""

import json
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from cdcjax._backends.devices import use_every_core
from cdcjax.analysis.config import from_config
from cdcjax.analysis.setup import Run, Setup
from cdcjax.analysis.study import Study
from cdcjax.economies.base import Economy
from cdcjax.errors import key_advice, refuse
from cdcjax.membership.members import Members
from cdcjax.parameters import checked_fields, choice
from cdcjax.readers import life_tables as table_file
from cdcjax.readers import members as member_file
from cdcjax.readers import scenarios as scenario_file
from cdcjax.reporting.configs import digests_of, listed, noting_digest
from cdcjax.reporting.view import no_effect_words, settings_of
from cdcjax.schemes import Scheme
from cdcjax.studies.registry import STUDIES, labelled
from cdcjax.studies.scenarios import export

read_life_table = noting_digest(table_file.read_life_table)
read_members = noting_digest(member_file.read_members)
read_scenarios = noting_digest(scenario_file.read_scenarios)


def run(
    study: str,
    scheme: Scheme | None = None,
    economy: Economy | None = None,
    members: Members | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Run any study that the command has, with the same defaults. Rates in and out are fractions.

    The scheme, the economy and the members default to the study's own. Where that economy is `UKVar`, a membership file
    or a preset makes it `UKCurve`. `settings` takes the command's top-level keys, such as `scenarios`, `seed`,
    `sampling` and `backend`, and the study's own without their `study.` prefix.

    The result is a dataset, whose variables docs/reference/outputs.md lists. Bad input raises `SettingsError`, and a
    scenario that fails raises `NumericalError`.

    >>> import cdcjax
    >>> result = cdcjax.run("viability", cdcjax.RoyalMail(), scenarios=100)
    >>> result.test.values.tolist()
    ['gateway_1', 'gateway_2', 'live_running_1', 'live_running_2']
    """
    chosen, setup = _prepared(study, scheme, economy, members, settings)
    result = labelled(chosen.run(setup))
    if no_effect := no_effect_words(result):
        warnings.warn(no_effect, stacklevel=2)
    return result.assign_attrs(inputs=json.dumps(listed(digests_of(settings_of(result), setup))))


def _prepared(name: str, scheme: Any, economy: Any, members: Any, settings: dict[str, Any]) -> tuple[Study, Setup]:
    """Build a study and its setup. In Python the study's own keys stand beside the run's, with no prefix."""
    refuse(choice(*STUDIES)("study", name))
    own = checked_fields(STUDIES[name])
    known = own | checked_fields(Run)
    refuse(f"{key} is not a setting of {name}. {key_advice(key, known)}" for key in settings if key not in known)
    config = {key: value for key, value in settings.items() if key not in own}
    config["study"] = {"name": name} | {key: value for key, value in settings.items() if key in own}
    return from_config(config | {"scheme": scheme, "economy": economy, "members": members}, STUDIES)


def simulate(
    scheme: Scheme | None = None, economy: Economy | None = None, members: Members | None = None, **settings: Any
) -> xr.Dataset:
    """Run one scheme through many scenarios, and return the range of its increases and pensions (paper section 5).

    The arguments are as for `run`. Pensions in the result are fractions of final salary, and `name_se` is the standard
    error of `name`.

    >>> import cdcjax
    >>> result = cdcjax.simulate(cdcjax.FlatScheme(), cdcjax.BlackScholes(), scenarios=100)
    >>> result.lifetime_replacement.dims
    ('decile', 'generation')
    """
    return run("simulate", scheme, economy, members, **settings)


def compare(
    scheme: Scheme | None = None, economy: Economy | None = None, members: Members | None = None, **settings: Any
) -> xr.Dataset:
    """Run several designs on the same scenarios, to see which pays more and at what risk.

    The result has what `simulate` gives, along a `scheme` dimension, and each design's differences from the first.

    `designs` maps labels to schemes or to their keys, as in `{"ours": FlatScheme(cap=0.02), "rival": {"name":
    "dynamic"}}`. The first is the base. What was changed in `scheme` applies to each design that leaves it unset.

    With no `designs` they are the paper's six, and `scheme` stands for its own kind. The others pay its contribution
    rate and, if it and they are collective, share its target, bounds and glide path.
    Figures that a design does not have, such as a DC pot's cuts, are NaN.

    >>> import cdcjax
    >>> designs = {"ours": cdcjax.FlatScheme(cap=0.02), "rival": "dynamic"}
    >>> result = cdcjax.compare(economy=cdcjax.BlackScholes(), designs=designs, scenarios=100)
    >>> result.scheme.values.tolist()
    ['ours', 'rival']
    """
    return run("compare", scheme, economy, members, **settings)


def write_scenarios(
    path: str | Path,
    economy: Economy | None = None,
    members: Members | None = None,
    *,
    scheme: Scheme | None = None,
    **settings: Any,
) -> None:
    """Export the scenarios that a study with these settings sees, to a new .csv or .parquet file.

    The members set the number of years, and a `scheme` with dependants adds their last ones. `settings` are as for
    `run`. The file has a row for each scenario and year, with rates as fractions, and `read_scenarios` reads it back.

    >>> import cdcjax
    >>> cdcjax.write_scenarios("markets.csv", cdcjax.BlackScholes(), scenarios=3)
    >>> cdcjax.read_scenarios("markets.csv").scenarios
    3
    """
    study, setup = _prepared("scenarios", scheme, economy, members, settings)
    refuse(study.problems(setup))
    use_every_core()
    export(setup, Path(path).expanduser())
