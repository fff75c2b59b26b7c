"""Figures that a run's inputs cannot support are made NaN, so that no table, chart or program can quote them."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr
from jaxtyping import Bool

from cdcjax.analysis.outcomes import years_to_follow
from cdcjax.analysis.setup import Setup

NO_SERVICE = (
    "The membership file does not give their service, so their pensions cannot be scaled to a full career. Add a "
    "column of service, or a column date_of_joining together with members.date."
)
"""Why the generations that `lacks_service` finds are left out, and what to do."""

_LIFETIME = "lifetime_replacement|pension_growth|pension_falls"
_COUNTED = "(cut|bonus)_frequency|mean_(cut|bonus)"
_SCALED = "lifetime_replacement(?!_earned)|(median|mean|gain|shortfall)_by_generation"


def within_years(result: xr.Dataset, setups: Sequence[Setup], last_year: int) -> xr.Dataset:
    """Leave out every figure that depends on a year after `last_year`, the last of a scenario file or a horizon.

    `setups` are the designs in the result. Generation g is first paid in year g + 1.
    """
    groups = [group for setup in setups for group in setup.population.groups]
    types = [group for setup in setups for group in setup.population.types]
    retirement = max(group.retired_years for group in types)
    generation = setups[0].run.generation
    first_age = min(group.retirement_age for group in types)

    def last_year_needed(name: str, values: xr.DataArray) -> xr.DataArray | int:
        if name == "lacks_service":
            return 0
        if "year" in values.dims:
            return values.year
        if "horizon" in values.dims:
            return values.horizon
        if "generation" in values.dims:
            return values.generation + retirement
        if "age" in values.dims:
            return generation + 1 + values.age - first_age
        if re.search(_LIFETIME, name):
            return generation + retirement
        if re.search(_COUNTED, name):
            return result.attrs["last_counted_year"]
        if name.startswith("pensioners_"):
            return max(group.retired_years for group in groups) - 1
        return max(setup.population.paying_years for setup in setups) - 1 if "left_over" in name else 0

    needs = {name: last_year_needed(str(name), values) for name, values in result.items()}
    late = {name: year for name, year in needs.items() if np.max(year) > last_year}
    return result.assign({name: result[name].where(year <= last_year) for name, year in late.items()})


def horizon_problems(setups: Sequence[Setup], generation: int, key: str) -> list[str]:
    """For a study that has nothing to say without this generation, which the setting `key` chose."""
    needed = max(years_to_follow(setup.population, generation) for setup in setups)
    horizon = setups[0].run.horizon
    if horizon is None or horizon >= needed:
        return []
    return [
        f"horizon={horizon} stops the run before generation {generation} is last paid, in year {needed}. Give a later "
        f"horizon, or choose earlier members with {key}."
    ]


def lacks_service(setup: Setup) -> Bool[np.ndarray, "types generations"]:
    """Whether a generation has contributors with a pension but no service, which cannot be scaled to a full career."""
    population = setup.population
    forces = setup.members.workforces[: len(population.types)]
    return np.array([force.tracked_members().lacks_service[: population.generations] for force in forces])


def with_known_service(result: xr.Dataset, setups: Sequence[Setup]) -> xr.Dataset:
    """Leave out the figures that are scaled to a full career, for the generations whose service is not known."""
    unknown = [generation for setup in setups for generation in lacks_service(setup).nonzero()[1]]
    if not unknown:
        return result

    def is_known(values: xr.DataArray) -> xr.DataArray | bool:
        if "generation" in values.dims:
            return ~values.generation.isin(unknown)
        return setups[0].run.generation not in unknown

    scaled = {name: values for name, values in result.items() if re.search(_SCALED, str(name))}
    result = result.assign({name: values.where(is_known(values)) for name, values in scaled.items()})
    return result.assign_attrs(lacks_service=1)
