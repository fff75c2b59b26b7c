"""One design less another, scenario by scenario, so that the luck which they share cancels."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis.setup import Setup
from cdcjax.analysis.summary import HORIZONS, Summary, add_estimate, by_type, rounding
from cdcjax.engine.estimates import Estimate, Independent, mean_of, ratio_of_means

Rows = Float[np.ndarray, "generations scenarios"]


def _sides(own: np.ndarray, base: np.ndarray) -> dict[str, np.ndarray]:
    """Return each scenario's gain over the base, and whether it is better off or worse off.

    `net_better_off` is there for its standard error, which tells whether a gain is clearly likelier than a loss.
    """
    gain = own - base
    slack = rounding(own.dtype) * base
    better = gain > slack
    worse = gain < -slack
    return {"gain": gain, "better_off": better, "worse_off": worse, "net_better_off": better.astype(np.int8) - worse}


class _Generations:
    """Each generation's mean gain in lifetime replacement, and its chances of more and of less."""

    def __init__(self, errors: Independent) -> None:
        self._errors = errors
        self._moments = dict[str, Any]()

    def add(self, own: Rows, base: Rows) -> None:
        both = min(len(own), len(base))  # A later retirement age adds generations.
        for name, values in _sides(own[:both], base[:both]).items():
            self._moments.setdefault(name, self._errors.moments()).add(values)

    def dataset(self) -> xr.Dataset:
        found: dict[str, Any] = {}
        for name, moments in self._moments.items():
            add_estimate(found, f"{name}_by_generation", "generation", moments.mean, moments.standard_error)
        return xr.Dataset(found, {"generation": np.arange(len(moments.mean))})


class Gains:
    """A running estimate of who gains from a design. Give it every scenario's outcomes in order, with the base's."""

    def __init__(self, setup: Setup, base: Setup) -> None:
        groups = setup.population.groups
        self._errors = setup.errors
        self._average = _Generations(self._errors)
        self._types = {group.name: _Generations(self._errors) for group in groups if group.name}
        ages = [[group.retirement_age for group in part.population.groups] for part in (setup, base)]
        self._has_same_pensioners = ages[0] == ages[1]
        self._pensioners: list[np.ndarray] = []

    def add(self, own: Any, base: Any) -> None:
        """Add the next scenarios. `own` and `base` are the two designs' `Outcomes` for them."""
        self._average.add(own.lifetime_replacement, base.lifetime_replacement)
        for name, generations in self._types.items():
            generations.add(own.by_type[name].lifetime_replacement, base.by_type[name].lifetime_replacement)
        if own.paid_to_pensioners and self._has_same_pensioners:
            self._pensioners.append(
                np.array([sum(rows.sum(axis=0) for rows in part.paid_to_pensioners) for part in (own, base)])
            )

    def dataset(self) -> xr.Dataset:
        result = by_type({name: part.dataset() for name, part in self._types.items()}, self._average.dataset())
        if any(part.any() for part in self._pensioners):
            own, base = np.hstack(self._pensioners)
            for name, values in _sides(own, base).items():
                estimate = ratio_of_means(values, base) if name == "gain" else mean_of(values)
                add_estimate(result, f"pensioners_{name}", (), *self._errors.both(estimate))
        return result


class Differences:
    """Other designs' headline figures less the base's, for those that both have."""

    def __init__(self, base: Summary, errors: Independent) -> None:
        self._errors = errors
        self._whole = base.estimates()
        self._by_horizon = base.estimates_by_horizon()
        self._by_type = base.estimates_by_type()

    def of(self, summary: Summary) -> xr.Dataset:
        result = self._between(summary.estimates(), self._whole)
        for name, own in summary.estimates_by_horizon().items() if self._by_horizon else ():
            pairs = [
                self._errors.both(mine.minus(base)) for mine, base in zip(own, self._by_horizon[name], strict=False)
            ]
            result.coords["horizon"] = np.array(HORIZONS[: len(pairs)], int)
            add_estimate(result, f"difference_{name}", "horizon", *np.reshape(pairs, (-1, 2)).T)
        types = {name: self._between(own, self._by_type[name]) for name, own in summary.estimates_by_type().items()}
        return by_type(types, result)

    def _between(self, own: dict[str, Estimate], base: dict[str, Estimate]) -> xr.Dataset:
        found: dict[str, Any] = {}
        for name in (name for name in own if name in base):
            add_estimate(found, f"difference_{name}", (), *self._errors.both(own[name].minus(base[name])))
        return xr.Dataset(found)


def exact_differences(own: xr.Dataset, base: xr.Dataset) -> xr.Dataset:
    """Return the differences from the base in the contribution and accrual rates, which have no sampling error."""
    names = {name: f"difference_{name}" for name in ("contribution_rate", "accrual_rate")}
    names |= {"type_accrual_rate": "type_difference_accrual_rate"} if "type" in own.dims else {}
    changes = {new: own[name] - base[name] for name, new in names.items()}
    return xr.Dataset(changes | {f"{name}_se": abs(change) * 0 for name, change in changes.items()})
