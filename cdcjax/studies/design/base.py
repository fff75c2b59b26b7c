"""What the design problems share: each fits a scheme on scenarios of its own, and reports on fresh ones."""

import json

import xarray as xr

from cdcjax.analysis.setup import MOST_SCENARIOS, Setup, scenario_count
from cdcjax.parameters import describe
from cdcjax.schemes import Scheme

VARIANTS = ("start", "designed")
_FEWEST_SCENARIOS = 8


def sample_problems(setup: Setup) -> list[str]:
    """Check that there are enough scenarios to hold some out."""
    if setup.economy.shocks_per_year and scenario_count(setup) < _FEWEST_SCENARIOS:
        return [f"A design is fitted on some scenarios and tested on others. Give at least {_FEWEST_SCENARIOS}."]
    return []


def held_out(setup: Setup, training: int) -> tuple[range, range]:
    """Return scenarios to fit on, and fresh ones to report on.

    The fresh ones are those that every other study sees, and the others are numbered past any that a run can have. A
    scenario file has no more to give, so it is split in half.
    """
    count = scenario_count(setup)
    if setup.economy.detach()[1] is not None:
        return range(count // 2, count)[:training], range(count // 2)
    return range(MOST_SCENARIOS, MOST_SCENARIOS + (training if setup.is_random else 1)), range(count)


def with_schemes(result: xr.Dataset, start: Scheme, designed: Scheme, *, converged: bool) -> xr.Dataset:
    """Record both schemes' settings in a result, and whether the design converged."""
    schemes = {
        variant: {"name": scheme.name, **describe(scheme)}
        for variant, scheme in zip(VARIANTS, (start, designed), strict=True)
    }
    return result.assign_attrs(schemes=json.dumps(schemes), converged=int(converged))
