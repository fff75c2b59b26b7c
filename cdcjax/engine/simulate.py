"""The one way in which studies run scenarios.

A study says what happens in one scenario, and what to save of it over all of them. This finds the chance of a cut in
each year, with its standard error:

>>> import cdcjax
>>> from cdcjax.analysis.setup import Run, Setup, build
>>> from cdcjax.engine.statistics import Mean
>>> @each_year
... def is_cut(fund, conditions, report):
...     return report.bonus < 0.999
>>> model = build(Setup(cdcjax.FlatScheme(), cdcjax.BlackScholes(), cdcjax.Members(), Run(scenarios=100)))
>>> chance = simulate(model, is_cut, years=20, save=Mean())
>>> list(chance.variables("cut_chance", "year"))
['cut_chance', 'cut_chance_se']

What happens in one scenario is a task: a module-level function, task(contract, economy, scenario, *extra), in plain
JAX. `each_year` makes one from an observer. A task that needs a carry, other futures or derivatives calls
`engine/recursion.py` itself.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from cdcjax._backends.batches import run_job, run_once
from cdcjax._backends.jobs import Job
from cdcjax.economies.base import Economy, ShockSource
from cdcjax.engine.recursion import Snapshot, from_start
from cdcjax.engine.sampling import Number, Sampling, Scenario, scenario_shocks
from cdcjax.engine.statistics import Paths, Sample, collect
from cdcjax.errors import NumericalError
from cdcjax.fund.contract import Conditions, Contract, Report, World

Task = Callable[..., Any]

_SOUND = np.iinfo(np.int32).max
_FAILED = _SOUND - 1
"""A verdict on a result is one of these two, or the first year that was not solved."""


class Options(Protocol):
    """The settings of a run that the engine reads."""

    @property
    def seed(self) -> int: ...

    @property
    def precision(self) -> str: ...

    @property
    def solver(self) -> str: ...

    @property
    def batch_size(self) -> int | None: ...

    @property
    def progress(self) -> bool: ...


class Model(NamedTuple):
    """A contract and its economy as arrays of the run's precision, and the scenarios to run them on."""

    contract: Any
    """None runs the economy alone."""
    economy: Economy
    scenarios: int
    sampling: Sampling
    source: ShockSource | None
    """The economy's shocks, if they come from a file or from Sobol points."""
    options: Options


class Checked(NamedTuple):
    """Part of a task's result, and whether the fund was solved on the way to it. Only the `values` are saved.

    Few tasks need this, since the recursion makes an observer's numbers NaN where it fails, and `simulate` stops at
    NaN. But a comparison hides NaN, so a task that gives only true or false must pass the flag on. Flags by year from
    0 also let the error name the year.
    """

    values: Any
    converged: Bool[Array, "*years"] | None


class ScenarioError(NumericalError):
    """A scenario overflowed or could not be solved."""

    part = 0
    """Which of the task's results failed, counting each `Checked` as one."""


def simulate(
    model: Model,
    task: Task,
    *extra: Any,
    save: Any = Paths(),  # noqa: B008
    sample: Sequence[int] | None = None,
    **options: Any,
) -> Any:
    """Run a task in every scenario, and return what `save` asks for. A scenario that fails raises `NumericalError`.

    The task may give an array, or a tuple, list or dictionary of them, and the answer is laid out in the same way.
    `save` is a `Statistic` for all the arrays, or one for each part, as in `{"gain": Mean(), "pension": Deciles()}`.
    By default every scenario's values are returned, along a last axis. The other arguments are those of `in_groups`.
    """
    groups = in_groups(model, task, *extra, sample=sample, to_host=False, **options)
    return collect(groups, save, Sample(model.scenarios if sample is None else len(sample), model.sampling))


def in_groups(
    model: Model,
    task: Task,
    *extra: Any,
    years: int | None = None,
    sample: Sequence[int] | None = None,
    static: tuple = (),
    given: Callable[[np.ndarray], Any] = lambda _: None,
    label: str | None = None,
    check: bool = True,
    **options: Any,
) -> Iterator[Any]:
    """Yield task(*static, contract, economy, scenario, *extra) for thousands of scenarios at a time, on a last axis.

    This is `simulate` without the saving, for a study that streams its scenarios or joins those of several runs.

    - `extra` are arrays, which can change without compiling again. A change in `static` does compile again.
    - `years` is the number of years of shocks. By default they last until the last pension has been paid.
    - `sample` gives the scenarios' numbers, if they are not the model's own.
    - `given` supplies each scenario's `given`, for some numbers at a time.
    - `label` names a progress bar.
    - Without `check`, a scenario that fails is yielded like any other.
    - `options` are those of `run_job`.
    """
    years = model.contract.population.years - 1 if years is None else years
    sample = range(model.scenarios) if sample is None else sample
    streams = () if model.contract is None else model.contract.population.shock_streams
    arguments = model.contract, model.economy, np.int64(model.options.seed), extra
    source = model.source if years else None
    done = 0
    for results, verdicts in run_job(
        Job(_one_scenario, arguments, (years, streams, task, *static)),
        sample,
        inputs=lambda numbers: (source and source.shocks(numbers, years), given(numbers)),
        batch_size=model.options.batch_size,
        label=label if model.options.progress else None,
        **options,
    ):
        verdicts = np.asarray(verdicts)
        if check and len(failed := np.flatnonzero(verdicts.min(axis=0) != _SOUND)):
            scenario = f"scenario {sample[done + failed[0]]} (counting from 0)"
            raise _failure(verdicts[:, failed[0]], scenario, model.options)
        done += verdicts.shape[-1]
        yield results
        del results  # Their memory is wanted for the next group.


def evaluate(function: Callable[..., Any], arguments: Any, *static: Any) -> Any:
    """Return function(*static, arguments), which has no scenarios, compiled and checked as a task is."""
    results, verdicts = run_once(_evaluated, arguments, function, *static)
    if verdicts.min() != _SOUND:
        raise _failure(verdicts, "today's valuation", None)
    return results


def each_year(observe: Callable[..., Any]) -> Task:
    """Make a task of observe(contract, conditions, report, *extra). It gives what that returns, by year from 0."""

    @functools.wraps(observe)
    def task(contract: Contract, world: World, scenario: Scenario, *extra: Any) -> Checked:
        def observer(carry: tuple, conditions: Conditions, report: Report) -> tuple[tuple, Checked]:
            return carry, Checked(observe(contract, conditions, report, *extra), report.converged)

        return from_start(contract, world, observer, (), scenario.shocks)

    return task


def _one_scenario(years: int, streams: tuple[int, ...], task: Task, *rest: Any) -> tuple[Any, Int[Array, " parts"]]:
    """The job for a back end. After the task's static arguments come those that `Job` describes."""
    *static, (contract, economy, seed, extra), number, (stored, given) = rest
    shocks = scenario_shocks(seed, number, years, economy.shock_count, streams, stored)
    classes = range(economy.shocks_per_year, economy.shock_count)
    scenario = Scenario(shocks.astype(economy.cpi_growth.dtype), number, seed, given, classes)
    return _evaluated(task, *static, contract, economy, scenario, *extra)


def _evaluated(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Int[Array, " parts"]]:
    """Return a function's results and a verdict on each, so that the host need not look through them."""
    parts, layout = jax.tree.flatten(function(*arguments), is_leaf=lambda part: isinstance(part, Checked | Snapshot))
    results = jax.tree.unflatten(layout, [part.values if isinstance(part, Checked) else part for part in parts])
    return results, jnp.stack(list(map(_verdict, parts)))


def _verdict(part: Any) -> Number:
    if isinstance(part, Snapshot):  # A user's own state may hold anything, so only the flag is judged.
        part = Checked((), part.converged)
    values, converged = part if isinstance(part, Checked) else (part, None)
    verdict = jnp.int32(_SOUND)
    for array in filter(jnp.size, jax.tree.leaves(values)):
        verdict = jnp.where(jnp.isfinite(array).all(), verdict, _FAILED)
    if converged is None:
        return verdict
    years = jnp.arange(len(converged), dtype=jnp.int32) if converged.ndim else _FAILED
    return jnp.where(converged, verdict, years).min()


def _failure(verdicts: Int[np.ndarray, " parts"], where: str, options: Options | None) -> ScenarioError:
    """Describe one scenario's failure. The advice leaves out what has been tried already."""
    year = verdicts.min()
    what = f"A value overflowed or an indexation root did not converge in {where}"
    if year != _FAILED:
        what = f"The indexation root did not converge in year {year} of {where}"
    remedies = ["precision=float64"] if options and options.precision == "float32" else []
    if options and options.solver != "bisection" and year != _FAILED:
        remedies.append("solver=bisection")
    advice = f" Or try {' and '.join(remedies)}." if remedies else ""
    error = ScenarioError(
        f"{what}, so no results are given. Markets or a rule of your own gave extreme values: lower the economy's "
        f"volatilities, or check its scenarios. CPI growth of 100% puts the paper's floor at zero.{advice}"
    )
    error.part = int(verdicts.argmin())
    return error
