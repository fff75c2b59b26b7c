"""Run jobs on the chosen back end: once, or over many scenarios a group at a time, in bounded memory."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from cdcjax import progress
from cdcjax._backends import lanes, on_lanes, on_xla
from cdcjax._backends.jobs import Job, chosen

GROUP = 8192
"""The scenarios whose results are handed over together. It is the same on every CPU, and so are the statistics."""
SCENARIO_BYTES = 500_000
"""Ample for one scenario's path by year and term, for the next batch's, and for its results."""

Inputs = Callable[[Int[np.ndarray, " scenarios"]], Any]


def run_once(task: Callable[..., Any], arguments: Any, *static: Any) -> Any:
    """task(*static, arguments), compiled, as NumPy arrays. With no scenarios to share out, a GPU is no help."""
    job = Job(task, arguments, static)
    found = _if_on_lanes(lambda: [on_lanes.run_once(job)], wanted=chosen().asked != "xla")
    return found[0] if found else on_xla.run_once(job)


def run_job(
    job: Job,
    sample: Sequence[int],
    *,
    inputs: Inputs | None = None,
    group: int | None = None,
    bytes_each: int = SCENARIO_BYTES,
    batch_size: int | None = None,
    label: str | None = None,
    to_host: bool = True,
) -> Iterator[Any]:
    """Yield a job's results, with scenarios on the last axis, for consecutive groups of the numbered `sample`.

    `inputs` supplies data for given numbers, with scenarios on the last axis too. `group` bounds the number
    of scenarios whose results are held at once. `bytes_each` and `batch_size` size XLA's batches, and `label` names
    the work in the line of progress.
    Results are NumPy arrays, unless they are on an accelerator and not wanted on the host.
    """
    supply = inputs or (lambda _: None)
    numbers = np.asarray(sample[:1], np.int64)
    scenario = jax.tree.map(lambda rows: jax.ShapeDtypeStruct(rows.shape[:-1], rows.dtype), (numbers, supply(numbers)))
    runner: Any = _if_on_lanes(lambda: on_lanes.OnLanes(job, scenario), wanted=chosen().wants_lanes)
    if runner is None:
        runner = on_xla.OnXLA(job, scenario, min(len(sample), group or len(sample)), bytes_each, batch_size)
        group = group or (GROUP if jax.default_backend() == "cpu" else runner.per_call)
    group = group or GROUP
    with progress.stage(f"{label}, scenario" if label else "scenario", len(sample)) as advance:
        for done in range(0, len(sample), group):
            numbers = np.asarray(sample[done : done + group], np.int64)
            yield (jax.device_get if to_host else lambda results: results)(runner.run(numbers, supply(numbers)))
            advance(len(numbers))


def _if_on_lanes(attempt: Callable[[], Any], *, wanted: bool) -> Any:
    """The attempt's result, or None if the work is for XLA."""
    if wanted:
        try:
            return attempt()
        except lanes.Unsupported as lacking:
            warnings.warn(f"The lanes back end lacks {lacking}, so this runs on XLA, which is slower.", stacklevel=3)
    chosen().has_used_xla = True
    return None
