"""What the design problems share."""

import json

import numpy as np
import xarray as xr

from cdcjax.analysis.setup import Setup, scenario_count
from cdcjax.analysis.summary import add_estimate
from cdcjax.engine.estimates import Estimate
from cdcjax.parameters import describe
from cdcjax.schemes import Scheme

VARIANTS = ("start", "designed")
_FEWEST_SCENARIOS = 8


def sample_problems(setup: Setup) -> list[str]:
    if setup.economy.shocks_per_year and scenario_count(setup) < _FEWEST_SCENARIOS:
        return [f"A design is fitted on some scenarios and tested on others. Give at least {_FEWEST_SCENARIOS}."]
    return []


def add_estimates(result: xr.Dataset, name: str, axis: str | None, *estimates: Estimate) -> None:
    """Along `axis`, or as a scalar. One scenario means that nothing was sampled, so there is no error."""
    rows = np.array([(part.value, part.standard_error if len(part.influence) > 1 else 0) for part in estimates])
    add_estimate(result, name, axis or (), *(rows.T if axis else rows[0]))


def with_schemes(result: xr.Dataset, start: Scheme, designed: Scheme, *, converged: bool) -> xr.Dataset:
    schemes = {
        variant: {"name": scheme.name, **describe(scheme)}
        for variant, scheme in zip(VARIANTS, (start, designed), strict=True)
    }
    return result.assign_attrs(schemes=json.dumps(schemes), converged=int(converged))
