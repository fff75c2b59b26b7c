"""Derivatives of the contribution rate and of a generation's pension, for every continuous setting at once."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax._backends.batches import run_once
from cdcjax.analysis import needs, unused
from cdcjax.analysis.gradients import Inputs, inputs_of, scenario_gradients, zero_for_integers
from cdcjax.analysis.outcomes import outcomes, years_to_follow
from cdcjax.analysis.setup import Setup, build, check_opening_assets, scenario_count, solve
from cdcjax.analysis.study import Study
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import simulate
from cdcjax.engine.statistics import Estimate, Mean, Paths, Several, mean_of, stack_estimates
from cdcjax.errors import NumericalError, SettingsError
from cdcjax.fund.contract import Contract
from cdcjax.membership.mortality import as_mortality
from cdcjax.own_code import is_whole, keeps_its_type
from cdcjax.parameters import Traceable, checked_fields, is_static, origin
from cdcjax.reporting.formats import Z95
from cdcjax.studies.sensitivity.view import usual_step

OUTCOMES = ("contribution_rate", "mean_lifetime_replacement")
_FEWEST_CHECKED = 4096
"""Differences take two runs for each setting, so they use a tenth of the scenarios, but no fewer than this."""
_FEWEST_MOVED = 30
"""A difference that rests on fewer scenarios has no reliable standard error."""


class Dial(NamedTuple):
    """One number among the settings, and a function that gives their holder with it changed."""

    key: str
    value: float
    turned: Callable[[float], Any]


class Sensitivity(Study):
    """How every assumption and design parameter moves the contribution rate and pensions, by autodiff."""

    name = "sensitivity"
    needs = (needs.CONTRIBUTORS, needs.GRADIENTS, needs.ONE_EMPLOYER)
    unused = (unused.PATHS, unused.VIABILITY_TERMS)

    def compute(self, setup: Setup) -> xr.Dataset:
        check_opening_assets(setup)
        tangents = {dial: _tangent(dial, setup) for dial in _dials(setup)}
        moving = {dial: tangent for dial, tangent in tangents.items() if tangent is not None}
        directions = np.stack(list(moving.values()))
        rate, gradient = run_once(_contribution_rate, inputs_of(setup), setup.run.solver)
        exact = Estimate.alone(np.append(rate, directions @ _flat(gradient)), 0)
        pension, slopes = _pension(setup, directions)
        derivatives, checks = pension[1:], dict[str, Any]()
        if _may_jump(setup):
            derivatives, checks = _checked(setup, list(moving), derivatives, slopes)

        result = xr.Dataset(coords={"outcome": list(OUTCOMES), "setting": [dial.key for dial in moving]})
        result.update(stack_estimates([exact[0], pension[0]]).variables("level", "outcome"))
        result.update(stack_estimates([exact[1:], derivatives]).variables("derivative", "outcome", "setting"))
        result["value"] = "setting", [dial.value for dial in moving]
        switched_off = " ".join(dial.key for dial in tangents if dial not in moving)
        return result.assign_attrs(scenarios=scenario_count(setup), switched_off=switched_off, **checks)


def _pension(setup: Setup, directions: Float[np.ndarray, "settings inputs"]) -> tuple[Estimate, np.ndarray]:
    """The mean pension and then its derivatives, and the derivatives in each of the scenarios to check."""
    generation = setup.run.generation
    years = years_to_follow(setup.members.population(), generation)
    save = Several(mean=Mean(), to_check=Paths(max(_FEWEST_CHECKED, scenario_count(setup) // 10)))
    options: Any = {"directions": directions, "save": save, "label": "gradient"}
    saved = scenario_gradients(lifetime_replacement, np.ones(1), setup, years, np.int32(generation), **options)
    return saved["mean"], saved["to_check"][1:]


def _may_jump(setup: Setup) -> bool:
    """The built-in rules and economies are continuous in every setting. A user's need not be."""
    return bool(origin(setup.scheme) or origin(setup.economy))


def _checked(
    setup: Setup, dials: list[Dial], derivatives: Estimate, slopes: Float[np.ndarray, "dials scenarios"]
) -> tuple[Estimate, dict[str, Any]]:
    """The pension's derivatives after a check by differences, and attributes that say what it changed.

    Autodiff misses the scenarios that a setting moves across a jump, such as into another regime. So its figure stays
    only if the difference is within its error, or 2%, of it. If not, the difference takes its place.
    """
    checked = [derivatives[place] for place in range(len(dials))]
    by_differences, not_measured = [], []
    for place, dial in enumerate(dials):
        differences = _differences(setup, dial, slopes.shape[1])
        gap = mean_of(differences - slopes[place], setup.sampling)
        widest_gap = abs(gap.value) + Z95 * gap.standard_error
        agrees = widest_gap <= max(checked[place].standard_error, 0.02 * abs(checked[place].value), 1e-6)
        # If a field moves nothing, its jumps may only be too rare for this sample.
        if agrees and (differences.any() or not _is_own(dial, setup)):
            continue
        if np.isfinite(differences).all() and np.count_nonzero(differences) >= _FEWEST_MOVED:
            checked[place] = mean_of(differences, setup.sampling)
            by_differences.append(dial.key)
        else:
            checked[place] = Estimate.alone(np.nan, np.nan)
            not_measured.append(dial.key)
    listed = {"by_differences": " ".join(by_differences), "not_measured": " ".join(not_measured)}
    return stack_estimates(checked), listed | {"difference_scenarios": slopes.shape[1]}


def _differences(setup: Setup, dial: Dial, count: int) -> Float[np.ndarray, " scenarios"]:
    """The slope of the pension in the first `count` scenarios, by a difference of second order. NaN if a run fails."""
    step = usual_step(dial.key, dial.value) / 4
    weights = {-1: -0.5, 1: 0.5}
    # A chance or a share has no meaning outside 0 to 1, so near either end the steps go inwards.
    is_share = 0 <= dial.value <= 1 and (_is_own(dial, setup) or "share" in dial.key)
    if is_share and not step <= dial.value <= 1 - step:
        step, weights = (step if dial.value < step else -step), {0: -1.5, 1: 2.0, 2: -0.5}
    years = years_to_follow(setup.members.population(), setup.run.generation)

    def pensions(steps: int) -> Float[np.ndarray, " scenarios"]:
        moved = dial.turned(dial.value + steps * step).having(precision="float64")
        generation = np.int32(setup.run.generation)
        return simulate(build(moved), lifetime_replacement, generation, years=years, sample=range(count))[0]

    try:
        runs = np.stack([pensions(steps) for steps in weights])
    except (SettingsError, NumericalError):
        return np.full(count, np.nan)
    return np.array(list(weights.values())) @ (runs - runs[0]) / step


def _is_own(dial: Dial, setup: Setup) -> bool:
    """Whether it is in a field that a user's class adds."""
    part, name, *_ = dial.key.split(".")
    return part in ("scheme", "economy") and name not in checked_fields(getattr(setup, part))


def lifetime_replacement(
    contract: Contract, economy: Economy, scenario: Scenario, generation: Int[Array, ""]
) -> Float[Array, " 1"]:
    return outcomes(contract, economy, scenario, generation).lifetime_replacement[generation][None]


def _contribution_rate(solver: str, inputs: Inputs) -> tuple[Array, Inputs]:
    def solved_rate(moved: Inputs) -> Array:
        scheme, economy, population = moved
        return solve(scheme, economy, population, solver)[0].contribution_rate

    rate, gradient = jax.value_and_grad(solved_rate, allow_int=True)(inputs)
    return rate, zero_for_integers(gradient)


def _flat(tree: Any) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def _tangent(dial: Dial, setup: Setup) -> Float[np.ndarray, " inputs"] | None:
    """How a setting moves the model's inputs, or None if moving it would switch on a feature.

    A scheme's or an economy's setting is itself an input. The members' arrays are built in NumPy, so theirs come from
    a central difference of those arrays alone.
    """
    step = 1e-6 * max(abs(dial.value), 1)
    here, up, down = (inputs_of(setup), *(inputs_of(dial.turned(dial.value + move)) for move in (step, -step)))
    shapes = [(jax.tree.structure(part), list(map(np.shape, jax.tree.leaves(part)))) for part in (here, up, down)]
    if shapes[0] != shapes[1] or shapes[0] != shapes[2]:
        return None
    return (_flat(up) - _flat(down)) / ((dial.value + step) - (dial.value - step))


def _dials(setup: Setup) -> Iterator[Dial]:
    for part in ("scheme", "economy", "members"):
        for dial in _within(part, getattr(setup, part), functools.partial(_replaced, setup, part)):
            yield dial._replace(key=dial.key.replace("members.mortality", "mortality"))


def _within(key: str, holder: Any, rebuilt: Callable[[Any], Any], keeps_integers: bool = False) -> Iterator[Dial]:
    """Every number inside a holder. `rebuilt` puts a changed holder back in its place."""
    parts: dict[Any, Any] = {}
    own: list[str] = []
    if dataclasses.is_dataclass(holder):
        for field in dataclasses.fields(holder):
            value = getattr(holder, field.name)
            if field.name.endswith("mortality") and value is not None and not isinstance(holder, Traceable):
                parts[field.name] = as_mortality(value)
            elif field.name == "types" or _is_continuous(field, holder):
                parts[field.name] = value
                own += [field.name] if isinstance(holder, Traceable) and keeps_its_type(field, holder) else []
    elif isinstance(holder, Mapping):
        parts = dict(holder)
    elif np.ndim(holder):
        parts = dict(enumerate(holder))
    elif holder is not None and not isinstance(holder, str) and not (keeps_integers and is_whole(holder)):
        yield Dial(key, float(holder), rebuilt)
    for name, part in parts.items():
        put_back = lambda new, name=name: rebuilt(_replaced(holder, name, new))  # noqa: E731
        yield from _within(f"{key}.{name}", part, put_back, keeps_integers or name in own)


def _is_continuous(field: dataclasses.Field, holder: Any) -> bool:
    """Whether a field holds numbers that have derivatives: a setting, or a traced field of a user's own class."""
    if field.type in (int, bool, int | None, "int", "bool", "int | None") or is_static(field):
        return False
    return "check" in field.metadata or (isinstance(holder, Traceable) and field.repr)


def _replaced(holder: Any, name: Any, value: Any) -> Any:
    if isinstance(holder, Mapping):
        return {**holder, name: value}
    if isinstance(name, str):
        return dataclasses.replace(holder, **{name: value})
    items = [value if place == name else item for place, item in enumerate(holder)]
    return type(holder)(items) if isinstance(holder, list | tuple) else np.array(items)
