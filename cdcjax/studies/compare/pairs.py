"""One design less another, scenario by scenario, so that the luck which they share cancels."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

from cdcjax.analysis.outcomes import Outcomes
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.summary import Contrast, Summary, by_type, headline_variables, rounding
from cdcjax.engine.statistics import Estimate, Mean, Paths, mean_of

_SIDES = "gain", "better_off", "worse_off", "net_better_off"


def _sides(own: Any, base: Any) -> dict[str, Any]:
    """Return each scenario's gain over the base, and whether it is better off or worse off.

    `net_better_off` is there for its standard error, which tells whether a gain is clearly likelier than a loss.
    """
    gain = own - base
    slack = rounding(own.dtype) * base
    better = gain > slack
    worse = gain < -slack
    net = better.astype(np.int8) - worse.astype(np.int8)
    return dict(zip(_SIDES, (gain, better, worse, net), strict=True))


def _gains(own: Outcomes, base: Outcomes) -> dict[str, Any]:
    """In one scenario: each generation's gain in lifetime replacement, and what each design pays today's pensioners."""

    def by_generation(own: Any, base: Any) -> dict[str, Any]:
        both = min(
            len(own.lifetime_replacement), len(base.lifetime_replacement)
        )  # A later retirement adds generations.
        return _sides(own.lifetime_replacement[:both], base.lifetime_replacement[:both])

    return {
        "average": by_generation(own, base),
        "types": {name: by_generation(pensions, base.by_type[name]) for name, pensions in own.by_type.items()},
        "pensioners": [sum(map(jnp.sum, one.paid_to_pensioners)) for one in (own, base) if one.paid_to_pensioners],
    }


GAINS = Contrast(_gains, {"average": Mean(), "types": Mean(), "pensioners": Paths()})


def against_base(own: Summary, base: Summary, setup: Setup, base_setup: Setup) -> xr.Dataset:
    """Return a design's headline figures less the base's and, if `GAINS` were saved, who gains from it."""
    types = {name: _differences(one, base.estimates_by_type[name]) for name, one in own.estimates_by_type.items()}
    parts = [by_type(types, _differences(own.estimates, base.estimates)), _rate_differences(own.dataset, base.dataset)]
    if own.contrast:
        parts.append(_who_gains(own.contrast, setup, base_setup))
    return xr.merge(parts, join="outer", compat="no_conflicts")


def _differences(own: dict[str, Estimate], base: dict[str, Estimate]) -> xr.Dataset:
    """Subtract the figures that both designs have, at the horizons that both reach."""
    differences = {}
    for name in (name for name in own if name in base):
        both = slice(min(len(own[name].value), len(base[name].value))) if np.ndim(own[name].value) else ()
        differences[f"difference_{name}"] = own[name][both] - base[name][both]
    return xr.Dataset(headline_variables(differences))


def _rate_differences(own: xr.Dataset, base: xr.Dataset) -> xr.Dataset:
    """Return the differences from the base in the contribution and accrual rates, which have no sampling error."""
    names = {name: f"difference_{name}" for name in ("contribution_rate", "accrual_rate")}
    names |= {"type_accrual_rate": "type_difference_accrual_rate"} if "type" in own.dims else {}
    changes = {new: own[name] - base[name] for name, new in names.items()}
    return xr.Dataset(changes | {f"{name}_se": abs(change) * 0 for name, change in changes.items()})


def _who_gains(saved: dict[str, Any], setup: Setup, base: Setup) -> xr.Dataset:
    def by_generation(means: dict[str, Estimate]) -> xr.Dataset:
        result = xr.Dataset(coords={"generation": np.arange(len(means["gain"].value))})
        for name in _SIDES:
            result.update(means[name].variables(f"{name}_by_generation", "generation"))
        return result

    names = [group.name for group in setup.population.types if group.name]
    result = by_type({name: by_generation(saved["types"][name]) for name in names}, by_generation(saved["average"]))
    ages = [[group.retirement_age for group in one.population.groups] for one in (setup, base)]
    if ages[0] == ages[1] and np.any(saved["pensioners"]):  # At other ages, the pensioners are not the same people.
        paid, base_paid = saved["pensioners"]
        means = {name: mean_of(values, setup.sampling) for name, values in _sides(paid, base_paid).items()}
        means["gain"] = means["gain"] / mean_of(base_paid, setup.sampling)
        result.update(headline_variables({f"pensioners_{name}": mean for name, mean in means.items()}))
    return result
