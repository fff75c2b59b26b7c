"""Real-world Monte Carlo for one scheme, or for several on the same scenarios."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import xarray as xr

from cdcjax._backends.cores import usable_cores
from cdcjax.analysis.left_out import with_known_service
from cdcjax.analysis.markets import kept_markets
from cdcjax.analysis.outcomes import Outcomes, each_outcome
from cdcjax.analysis.sampling import over_scenarios
from cdcjax.analysis.setup import Model, Setup, build, scenario_count
from cdcjax.analysis.summary import Summary, is_part_career, last_counted_year
from cdcjax.engine.recursion import Together
from cdcjax.fund.accrual import FixedAccrual, OnPlainPay

_BYTES_A_DESIGN = 100_000
"""Ample for what one scenario holds on a device while it runs, and for its outcomes."""


def simulations(setups: Sequence[Setup]) -> list[xr.Dataset]:
    """Deciles and estimates for checked setups. Those that differ only in their schemes share the economy's work."""
    panels: dict[Any, list[int]] = {}
    for place, setup in enumerate(setups):
        panels.setdefault((id(setup.economy), id(setup.members), setup.run), []).append(place)
    results: dict[int, xr.Dataset] = {}
    for places in panels.values():
        panel = Panel([setups[place] for place in places])
        for _ in panel.run():
            pass
        results.update(zip(places, panel.datasets(), strict=True))
    return [with_known_service(results[place], [setup]) for place, setup in enumerate(setups)]


class Panel:
    """Setups that differ only in their schemes and retirement ages."""

    def __init__(
        self,
        setups: Sequence[Setup],
        models: Sequence[Model] | None = None,
        about: Callable[[int], Any] = contextlib.nullcontext,
    ) -> None:
        """`about` gives a context for the work on the setup at each place, which may reword its errors."""
        self._setups = setups
        self._models = models or list(map(build, setups))
        self._about = about
        is_scaled = any(map(is_part_career, setups))  # So that every design has its figures on both bases.
        self.summaries = [Summary(setup, is_scaled=is_scaled) for setup in setups]

    def run(self) -> Iterator[list[Outcomes]]:
        """Each scheme's outcomes, a few thousand scenarios at a time, once they have been summarised."""
        with ThreadPoolExecutor(usable_cores()) as threads:
            for group in outcome_groups(self._models, self._setups[0], to_host=False):
                tasks = [threads.submit(_add, *pair) for pair in zip(self.summaries, group, strict=True)]
                for place, adding in enumerate(tasks):
                    with self._about(place):
                        adding.result()
                with jax.enable_x64(True):
                    yield group
                group.clear()  # Its memory is wanted for the next.

    def datasets(self) -> list[xr.Dataset]:
        with ThreadPoolExecutor(usable_cores()) as threads:
            results = list(threads.map(_dataset, self.summaries, self._models, self._setups))
        if "path" not in results[0].dims:
            return results
        last_year = max(result.sizes["year"] for result in results) - 1
        markets = xr.Dataset(kept_markets(self._setups[0], results[0].sizes["path"], last_year))
        return [result.assign(markets.isel(year=slice(result.sizes["year"]))) for result in results]


def _add(summary: Summary, group: Outcomes) -> None:
    with jax.enable_x64(True):  # For outcomes that are still on an accelerator.
        summary.add(group)


def _dataset(summary: Summary, model: Model, setup: Setup) -> xr.Dataset:
    with jax.enable_x64(True):
        result = exact_unless_random(summary.dataset(), setup)
    contract = model.contract
    terms: dict[str, Any] = {"contribution_rate": float(contract.contribution_rate), "contribution_rate_se": 0.0}
    terms["accrual_rate"] = np.nan
    rates = []
    rule = getattr(getattr(contract, "contributions", None), "rule", None)
    if isinstance(rule := rule.rule if isinstance(rule, OnPlainPay) else rule, FixedAccrual):
        types = contract.population.types
        rates = [float(by_age[-1]) for by_age in rule.by_age[: len(types)]]
        terms["accrual_rate"] = np.dot(rates, [group.pay_share for group in types])
    if "type" in result.dims:
        terms["type_accrual_rate"] = "type", rates or [np.nan] * result.sizes["type"]
    return result.assign(terms).assign_attrs(
        scenarios=scenario_count(setup), last_counted_year=last_counted_year(setup.population)
    )


def exact_unless_random(result: xr.Dataset, setup: Setup) -> xr.Dataset:
    """If nothing was sampled, there is no sampling error."""
    errors = [name for name in map(str, result) if name.endswith("_se") and not setup.is_random]
    return result.assign({name: abs(result[name.removesuffix("_se")]) * 0 for name in errors})


def stack(results: dict[Any, xr.Dataset], dimension: str) -> xr.Dataset:
    """Join results along a new first dimension, labelled by their keys. A year that one never reaches is NaN."""
    joined = xr.concat(
        list(results.values()), dimension, data_vars="all", coords="minimal", compat="equals", join="outer"
    )
    return joined.assign_coords({dimension: list(results)})


def outcome_groups(models: Sequence[Model], setup: Setup, *, to_host: bool = True) -> Iterator[list[Outcomes]]:
    """Each model's outcomes on the same scenarios, for a group of scenarios at a time."""
    return over_designs(each_outcome, models, setup, np.int32(setup.run.generation), to_host=to_host)


def over_designs(
    task: Callable[..., Any], models: Sequence[Model], setup: Setup, *extra: Any, **options: Any
) -> Iterator[Any]:
    """`over_scenarios` for several contracts as one, until the last of them ends."""
    longest = max(models, key=lambda model: model.contract.population.years)
    return over_scenarios(
        task,
        longest._replace(contract=Together(tuple(model.contract for model in models))),
        setup,
        longest.contract.population.years - 1,
        *extra,
        label=setup.scheme.name if len(models) == 1 else f"{len(models)} schemes",
        bytes_each=_BYTES_A_DESIGN * len(models),
        **options,
    )
