"""The one way in which studies run scenarios.

A task is a module-level function, task(contract, world, scenario, *extra), that follows one scenario. Its results come
back for thousands of scenarios at a time, on a last axis.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from cdcjax._backends.batches import run_job
from cdcjax._backends.jobs import Job
from cdcjax.analysis.setup import MOST_SCENARIOS, Model, Setup, scenario_count
from cdcjax.economies.base import Economy
from cdcjax.engine.draws import Number, branch_shocks, mortality_shocks, normal_shocks
from cdcjax.engine.recursion import Shocks


class Scenario(NamedTuple):
    """What a task is given for one scenario."""

    shocks: Shocks
    """From year 1: the economy's, and then the members' own."""
    number: Number
    seed: Number
    given: Any = None
    """Anything more that the study supplied for it."""

    def branch(self, branch: Number, path: Number, years: int) -> Shocks:
        """Shocks for another future: a numbered path of a numbered branch. No scenario has them."""
        return branch_shocks(self.seed, branch, path, years, self.shocks.shape[1]).astype(self.shocks.dtype)


def over_scenarios(
    task: Callable[..., Any],
    model: Model,
    setup: Setup,
    years: int,
    *extra: Any,
    static: tuple = (),
    sample: Sequence[int] | None = None,
    given: Callable[[np.ndarray], Any] = lambda _: None,
    label: str | None = None,
    **options: Any,
) -> Iterator[Any]:
    """Yield task(*static, contract, economy, scenario, *extra) for groups of scenarios, each with `years` of shocks.

    `sample` gives the scenarios' numbers, if they are not the setup's own. `given` supplies each scenario's `given`,
    for some numbers at a time. `options` are those of `run_job`.
    """
    arguments = model.contract, model.economy, np.int64(setup.run.seed), extra
    streams = () if model.contract is None else model.contract.population.shock_streams
    stored = model.source if years else None
    return run_job(
        Job(_one_scenario, arguments, (task, static, years, streams)),
        range(scenario_count(setup)) if sample is None else sample,
        inputs=lambda numbers: (stored and stored.shocks(numbers, years), given(numbers)),
        batch_size=setup.run.batch_size,
        label=label if setup.run.progress else None,
        **options,
    )


def held_out(setup: Setup, training: int) -> tuple[range, range]:
    """Scenarios to fit on, and fresh ones to report on. The fresh ones are those that every other study sees."""
    count = scenario_count(setup)
    if setup.economy.detach()[1] is not None:
        return range(count // 2, count)[:training], range(count // 2)
    return range(MOST_SCENARIOS, MOST_SCENARIOS + (training if setup.is_random else 1)), range(count)


def all_shocks(
    economy: Economy, streams: tuple[int, ...], seed: Number, number: Number, years: int, stored: Shocks | None = None
) -> Shocks:
    """One scenario's shocks: the economy's, drawn unless they are stored, and then the members' own.

    They are made in the widest precision, so that float32 and float64 see the same scenarios.
    """
    shocks = normal_shocks(seed, number, years, economy.shocks_per_year) if stored is None else stored
    return jnp.concatenate([shocks, mortality_shocks(seed, number, years, streams)], axis=1) if streams else shocks


def _one_scenario(
    task: Callable[..., Any],
    static: tuple,
    years: int,
    streams: tuple[int, ...],
    arguments: Any,
    number: Number,
    inputs: Any,
) -> Any:
    contract, economy, seed, extra = arguments
    stored, given = inputs
    shocks = all_shocks(economy, streams, seed, number, years, stored).astype(economy.cpi_growth.dtype)
    return task(*static, contract, economy, Scenario(shocks, number, seed, given), *extra)
