"""Derivatives of the contribution rate and of a generation's pension, for every continuous setting at once.

A setting acts in two stages. It moves the contract and the economy, in a way that all scenarios share. Their numbers
then move each scenario's pension, with its shocks held. By the chain rule,

    d pension / d setting = Σ over those numbers of ∂ pension / ∂ number × d number / d setting.

The second factor is found once, in forward mode. The first takes one reverse pass in each scenario, for any number of
settings, and that pass skips the arrays that no setting moves. But where mortality improves, it would hold a life table
for every cohort in every scenario. So the few settings that move those tables take a forward pass each.

The mean of those derivatives is the derivative of the mean pension, so long as no scenario jumps as a setting moves.
The built-in rules and economies never do. A user's own may, and are checked by differences.
A market-priced scheme has differences alone, as its prices must be solved again.
"""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool, Float, Int

from cdcjax import progress
from cdcjax._backends.batches import run_once
from cdcjax.analysis import needs, unused
from cdcjax.analysis.left_out import NO_SERVICE, horizon_problems, lacks_service
from cdcjax.analysis.outcomes import outcomes, years_to_follow
from cdcjax.analysis.setup import (
    Inputs,
    Setup,
    as_floats,
    build,
    check_opening_assets,
    inputs_of,
    model_of,
    scenario_count,
    solve,
)
from cdcjax.analysis.study import Study
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import simulate
from cdcjax.engine.statistics import Estimate, Mean, Paths, Several, mean_of, stack_estimates
from cdcjax.errors import NumericalError, SettingsError
from cdcjax.fund.contract import Contract
from cdcjax.membership.improvement import is_scale_number
from cdcjax.membership.mortality import Mortality, as_mortality
from cdcjax.own_code import is_whole, keeps_its_type
from cdcjax.parameters import Traceable, checked_fields, is_static, origin
from cdcjax.reporting.assumptions import key_words, value_words
from cdcjax.reporting.blocks import Chart, Csv, Findings, Notes, Page, Summary, Table
from cdcjax.reporting.formats import Z95, points
from cdcjax.reporting.plots import Bars
from cdcjax.reporting.selections import each
from cdcjax.reporting.variables import Variable
from cdcjax.schemes.base import MIXES

_RATE, _PENSION = OUTCOMES = ("contribution_rate", "mean_lifetime_replacement")
_STORED_BY_AGE = 12
"""About how many arrays by age a gradient holds for each group of members in each year."""
_FEWEST_CHECKED = 4096
"""Differences take two runs for each setting, so they use a tenth of the scenarios, but no fewer than this."""
_FEWEST_MOVED = 30
"""A difference that rests on fewer scenarios has no reliable standard error."""
_STEPS = {
    "accrual_rate": 0.001,
    "taper": 5,
    "elapsed_years": 5,
    "base_year": 5,
    "risky_share": 0.1,
    "correlations": 0.1,
    "improvement": 0.005,
}
_POINTS = ("growth", "target", "cap", "_rate", "volatility", "surprise", "discount", "charge", "yield", "_cut")


class Setting(NamedTuple):
    """One number among the settings."""

    path: tuple[Any, ...]
    """The fields, keys and indices that lead to it from a `Setup`."""
    value: float
    is_own: bool
    """Whether it is in a field that a user's class adds."""

    @property
    def key(self) -> str:
        return ".".join(map(str, self.path)).replace("members.mortality", "mortality")

    def moved(self, setup: Setup, change: float) -> Setup:
        """A mix's other weights make room in proportion. A correlation that is given twice moves in both places."""
        section, *path = self.path
        holder = getattr(setup, section)
        if path[0] in MIXES:
            room = 1 - change / (1 - self.value)
            holder = _replaced(holder, path[:1], {name: part * room for name, part in _field(holder, path[0]).items()})
        if path[0] == "asset_correlations" and path[1] in holder.asset_correlations.get(path[2], ()):
            holder = _replaced(holder, [path[0], path[2], path[1]], self.value + change)
        return setup.having(**{section: _replaced(holder, path, self.value + change)})


class _Move(NamedTuple):
    """How one array follows the few settings that move it."""

    picks: Float[Any, "few settings"]
    """The rows of the identity matrix for those settings."""
    slopes: Float[Any, "few *shape"]


Moves = dict[int, _Move]
"""Those of a pytree's arrays that any setting moves, by their place among its leaves."""


class Sensitivity(Study):
    """How much each assumption and each term of the scheme moves the contribution rate and the pensions."""

    name = "sensitivity"
    needs = (needs.CONTRIBUTORS, needs.GRADIENTS, needs.ONE_EMPLOYER)
    unused = (
        unused.PATHS,
        unused.VIABILITY_TERMS,
        unused.Unused(("horizon",), "the study stops in any case once the chosen generation is last paid"),
    )
    checks_horizon = True

    def problems(self, setup: Setup) -> list[str]:
        return super().problems(setup) or horizon_problems([setup], setup.run.generation, "generation")

    def compute(self, setup: Setup) -> xr.Dataset:
        check_opening_assets(setup)
        inputs = inputs_of(setup)
        slopes = {setting: _input_slopes(setting, setup, inputs) for setting in _settings(setup)}
        moving = {setting: own for setting, own in slopes.items() if own is not None}
        zeros = np.zeros(len(moving))
        moves = _moves(zip(*moving.values(), strict=True))
        (contract, economy), changes, rate_slopes = run_once(_solved, (inputs, moves, zeros), setup.run.solver)
        rate = Estimate.alone(np.append(contract.contribution_rate, rate_slopes), 0)

        checks: dict[str, Any] = {}
        is_known = not lacks_service(setup)[:, setup.run.generation].any()
        if setup.scheme.has_market_prices:
            pension, checks = _with_new_prices(setup, list(moving))
        else:
            pension, to_check = _mean_pension(setup, contract, economy, changes)
            if is_known and (origin(setup.scheme) or origin(setup.economy)):
                pension, checks = _checked(setup, list(moving), pension, to_check[1:])
        pension = pension if is_known else pension * np.nan

        both = stack_estimates([rate, pension])
        variables = {
            **both[:, 0].variables("level", "outcome"),
            **both[:, 1:].variables("derivative", "outcome", "setting"),
            "value": ("setting", [setting.value for setting in moving]),
        }
        result = xr.Dataset(variables, {"outcome": list(OUTCOMES), "setting": [setting.key for setting in moving]})
        switched_off = " ".join(setting.key for setting in slopes if setting not in moving)
        return result.assign_attrs(scenarios=scenario_count(setup), switched_off=switched_off, **checks)


def lifetime_replacement(
    contract: Contract, economy: Economy, scenario: Scenario, generation: Int[Array, ""]
) -> Scalar:
    """The task that is differentiated: one generation's lifetime replacement ratio."""
    return outcomes(contract, economy, scenario, generation).lifetime_replacement[generation]


def _mean_pension(
    setup: Setup, contract: Contract, economy: Economy, changes: list[np.ndarray]
) -> tuple[Estimate, Float[np.ndarray, "1+settings scenarios"]]:
    """The mean pension and then its slope for each setting, and the same in each of the first scenarios."""
    generation, precision = setup.run.generation, setup.run.precision
    years = years_to_follow(setup.members.population(), generation)
    stored = _STORED_BY_AGE * years * sum(len(group.ages) for group in setup.population.groups)
    directions = np.eye(len(changes[0]))

    def run(settings: Bool[np.ndarray, " settings"], direction: np.ndarray | None = None) -> dict[str, Any]:
        moves = _moves((slopes.T * settings).T for slopes in changes)
        return simulate(
            model_of(setup, *as_floats((contract, economy), precision)),
            _pension_and_slopes,
            np.int32(generation),
            *as_floats((moves, np.zeros(len(settings)), direction), precision),
            save=Several(mean=Mean(), to_check=Paths(max(_FEWEST_CHECKED, scenario_count(setup) // 10))),
            years=years,
            label="gradient",
            bytes_each=8 * (stored + 2 * sum(map(np.size, jax.tree.leaves((contract, economy))))),
        )

    is_forward = _moves_cohort_tables(contract, changes)
    saved = run(~is_forward)
    means, to_check = [saved["mean"][place] for place in range(1 + len(is_forward))], saved["to_check"]
    for place in np.flatnonzero(is_forward):
        saved = run(is_forward, directions[place])
        means[1 + place], to_check[1 + place] = saved["mean"][1], saved["to_check"][1]
    return stack_estimates(means), to_check


def _moves_cohort_tables(contract: Any, changes: list[np.ndarray]) -> Bool[np.ndarray, " settings"]:
    """Whether each setting moves life tables that differ by cohort, and that all scenarios share."""
    population = contract.population
    leaves, layout = jax.tree.flatten(contract)
    members = jax.tree.unflatten(layout, changes[: len(leaves)]).members
    sources = [members.dependant_share, members.other_benefits]
    sources += [(group.partnered, [life.survivors for life in group.lives]) for group in members.population.groups]
    moves = np.any([slopes.reshape(len(slopes), -1).any(axis=1) for slopes in jax.tree.leaves(sources)], axis=0)
    improves = any(life.survivors.ndim == 2 for group in population.groups for life in group.lives)
    return moves & (improves and population.risk is None)


def _pension_and_slopes(
    contract: Contract,
    economy: Economy,
    scenario: Scenario,
    generation: Int[Array, ""],
    moves: Moves,
    zeros: Array,
    direction: Array | None,
) -> Float[Array, " 1+slopes"]:
    """The pension, and its slope for every setting by a reverse pass, or in one `direction` by a forward one."""

    def pension(steps: Array) -> Scalar:
        moved_contract, moved_economy = _moved((contract, economy), moves, steps)
        return lifetime_replacement(moved_contract, moved_economy, scenario, generation)

    if direction is None:
        return jnp.append(*jax.value_and_grad(pension)(zeros))
    return jnp.stack(jax.jvp(pension, (zeros,), (direction,)))


def _solved(solver: str, arguments: tuple[Inputs, Moves, Array]) -> tuple[tuple[Contract, Economy], list[Array], Array]:
    """The contract and its economy, each of their arrays' slopes by setting, and those of the contribution rate."""
    inputs, moves, zeros = arguments

    def solved(steps: Array) -> tuple[tuple[list[Array], Array], tuple[Contract, Economy]]:
        scheme, economy, population = _moved(inputs, moves, steps)
        parts = as_floats(solve(scheme, economy, population, solver), "float64")
        return ([leaf.astype(float) for leaf in jax.tree.leaves(parts)], parts[0].contribution_rate), parts

    _, changes, parts = jax.linearize(solved, zeros, has_aux=True)
    return parts, *jax.lax.map(changes, jnp.eye(len(zeros)))


def _moves(slopes: Iterable[Any]) -> Moves:
    """From each array's slope for every setting, keep those that are not zero."""
    moves = {}
    for place, by_setting in enumerate(slopes):
        if moving := [setting for setting, slope in enumerate(by_setting) if slope.any()]:
            moves[place] = _Move(np.eye(len(by_setting))[moving], np.stack([by_setting[row] for row in moving]))
    return moves


def _moved(tree: Any, moves: Moves, steps: Float[Array, " settings"]) -> Any:
    """A pytree after a step in each setting, to first order. It is differentiated at steps of zero."""
    leaves, layout = jax.tree.flatten(tree)
    for place, move in moves.items():
        # A GPU would otherwise round float32 to ten bits.
        own_steps = jnp.dot(move.picks, steps, precision="highest")
        leaves[place] += jnp.tensordot(own_steps, move.slopes, 1, precision="highest")
    return jax.tree.unflatten(layout, leaves)


def _settings(setup: Setup) -> Iterator[Setting]:
    """Every number among the settings of the scheme, the economy and the members that has a derivative."""

    def within(path: tuple, holder: Any, is_own: bool, keeps_integers: bool) -> Iterator[Setting]:
        if dataclasses.is_dataclass(holder):
            for field in filter(functools.partial(_is_continuous, holder), dataclasses.fields(holder)):
                value = _field(holder, field.name)
                if isinstance(holder, Mortality) and field.name == "elapsed_years":  # Null stands for a count of years.
                    value = setup.members.table_for(holder, None).years_improved
                is_traced = isinstance(holder, Traceable)
                is_added = is_traced and field.name not in checked_fields(holder)
                keeps = is_traced and keeps_its_type(field, holder)
                yield from within((*path, field.name), value, is_own or is_added, keeps_integers or keeps)
        elif isinstance(holder, Mapping) or np.ndim(holder):
            for name, item in holder.items() if isinstance(holder, Mapping) else enumerate(holder):
                yield from within((*path, name), item, is_own, keeps_integers)
        elif not (isinstance(holder, str | bool | None) or (keeps_integers and is_whole(holder))):
            yield Setting(path, float(holder), is_own)

    for section in ("scheme", "economy", "members"):
        found = within((section,), getattr(setup, section), False, False)
        yield from (setting for setting in found if _can_move(setting, setup.economy))


def _can_move(setting: Setting, economy: Economy) -> bool:
    """A mix's whole weight cannot, nor can the correlations of classes if one of those is settled by the others."""
    _, name, *within = setting.path
    if name == "asset_correlations":
        return within[0] != within[1] and bool(np.linalg.eigvalsh(economy.asset_classes().correlations)[0] > 1e-5)
    return name not in MIXES or setting.value < 1


def _is_continuous(holder: Any, field: dataclasses.Field) -> bool:
    """Whether a field holds numbers that have derivatives: a setting, or a traced field of a user's own class."""
    if field.type in (int, bool, int | None, "int", "bool", "int | None") or is_static(field):
        return False
    if isinstance(holder, Mortality) and field.name.endswith("improvement"):  # A scale's number is no rate.
        return not (is_scale_number(getattr(holder, field.name)) or (holder.projected and field.name == "improvement"))
    if isinstance(holder, Traceable):
        return field.name != "costs" if "check" in field.metadata else field.repr  # Costs never enter the fund.
    return "check" in field.metadata or field.name in ("types", "mortality", "partner_mortality")


def _field(holder: Any, name: str) -> Any:
    """A field's value. The members' bare life table has the settings of a `Mortality` too."""
    value = getattr(holder, name)
    is_table = name.endswith("mortality") and value is not None and not isinstance(holder, Traceable)
    return as_mortality(value) if is_table else value


def _replaced(holder: Any, path: list[Any], value: Any) -> Any:
    """A copy with another value at the end of a path."""
    if not path:
        return value
    name, *rest = path
    if dataclasses.is_dataclass(holder):
        return dataclasses.replace(holder, **{name: _replaced(_field(holder, name), rest, value)})  # type: ignore[type-var]
    changed = _replaced(holder[name], rest, value)
    if isinstance(holder, Mapping):
        return {**holder, name: changed}
    items = [changed if place == name else item for place, item in enumerate(holder)]
    return type(holder)(items) if isinstance(holder, list | tuple) else np.array(items)


def _input_slopes(setting: Setting, setup: Setup, inputs: Inputs) -> list[np.ndarray] | None:
    """How a setting moves each of the model's inputs, or None if moving it would switch on a feature.

    A scheme's or an economy's setting is itself an input, so this is exact. The members' arrays are built in NumPy, so
    theirs come from a central difference of those arrays alone.
    """
    step = 1e-6 * max(abs(setting.value), 1)
    up, down = (inputs_of(setting.moved(setup, change)) for change in (step, -step))
    shapes = [(jax.tree.structure(part), list(map(np.shape, jax.tree.leaves(part)))) for part in (inputs, up, down)]
    if not shapes[0] == shapes[1] == shapes[2]:
        return None
    width = (setting.value + step) - (setting.value - step)
    pairs = zip(jax.tree.leaves(up), jax.tree.leaves(down), strict=True)
    return [np.subtract(high, low, dtype=float) / width for high, low in pairs]


def _checked(
    setup: Setup, settings: list[Setting], pension: Estimate, slopes: Float[np.ndarray, "settings scenarios"]
) -> tuple[Estimate, dict[str, Any]]:
    """The pension and its derivatives after a check by differences, and attributes that say what that changed.

    Autodiff misses the scenarios that a setting moves across a jump, such as into another regime. So its figure stays
    only if the difference is within its error, or 2%, of it. If not, the difference takes its place.
    """
    checked = [pension[0]]
    by_differences, not_measured = [], []
    for place, setting in enumerate(settings):
        derivative = pension[1 + place]
        differences = _differences(setup, setting, slopes.shape[1])
        gap = mean_of(differences - slopes[place], setup.sampling)
        allowed = max(derivative.standard_error, 0.02 * abs(derivative.value), 1e-6)
        # If a user's field moves nothing, its jumps may only be too rare for this sample.
        if abs(gap.value) + Z95 * gap.standard_error <= allowed and (differences.any() or not setting.is_own):
            checked.append(derivative)
        elif np.isfinite(differences).all() and np.count_nonzero(differences) >= _FEWEST_MOVED:
            checked.append(mean_of(differences, setup.sampling))
            by_differences.append(setting.key)
        else:
            checked.append(derivative * np.nan)
            not_measured.append(setting.key)
    listed = {"by_differences": " ".join(by_differences), "not_measured": " ".join(not_measured)}
    return stack_estimates(checked), listed | {"difference_scenarios": slopes.shape[1]}


def _with_new_prices(setup: Setup, settings: list[Setting]) -> tuple[Estimate, dict[str, Any]]:
    """The same for a market-priced scheme, by differences alone, since autodiff would hold its prices fixed."""
    generation = setup.run.generation
    years = years_to_follow(setup.members.population(), generation)
    found = [simulate(build(setup), lifetime_replacement, np.int32(generation), years=years, save=Mean())]
    count = min(scenario_count(setup), max(_FEWEST_CHECKED, scenario_count(setup) // 10))
    with progress.stage("setting", len(settings)) as count_off:
        for setting in settings:
            found.append(mean_of(_differences(setup, setting, count), setup.sampling))
            count_off(1)
    failed = [setting.key for setting, slope in zip(settings, found[1:], strict=True) if np.isnan(slope.value)]
    return stack_estimates(found), {"not_measured": " ".join(failed), "difference_scenarios": count}


def _differences(setup: Setup, setting: Setting, count: int) -> Float[np.ndarray, " scenarios"]:
    """The slope of the pension in the first `count` scenarios, by a difference of second order. NaN if a run fails."""
    value = setting.value
    step = _usual_step(setting.key, value) / 4
    weights = {-1: -0.5, 1: 0.5}
    # A chance or a share has no meaning outside 0 to 1, so near either end the steps go inwards.
    is_share = 0 <= value <= 1 and (setting.is_own or "share" in setting.key or _is_at_most_one(setting.key))
    if is_share and not step <= value <= 1 - step:
        step, weights = (step if value < step else -step), {0: -1.5, 1: 2.0, 2: -0.5}
    generation = setup.run.generation
    years = years_to_follow(setup.members.population(), generation)

    def pensions(steps: int) -> Float[np.ndarray, " scenarios"]:
        model = build(setting.moved(setup, steps * step).having(precision="float64"))
        return simulate(model, lifetime_replacement, np.int32(generation), years=years, sample=range(count))

    try:
        runs = np.stack([pensions(steps) for steps in weights])
    except (SettingsError, NumericalError):
        return np.full(count, np.nan)
    return np.array(list(weights.values())) @ (runs - runs[0]) / step


def _usual_step(key: str, value: float) -> float:
    """Choose a change in this setting of a size that people would consider, so that effects can be compared."""
    name = next(part for part in reversed(key.split(".")) if not part.isdecimal())
    if key.split(".")[1] in (*MIXES, "asset_correlations"):
        return 0.1
    if key.startswith("economy.assets."):
        return 0.01
    if steps := [step for words, step in _STEPS.items() if words in name]:
        return steps[0]
    if any(words in name for words in _POINTS) or not value:
        return 0.01
    return float(f"{abs(value) * (0.01 if name in ('transition', 'coefficients') else 0.1):.1g}")


def _with_effects(result: xr.Dataset) -> xr.Dataset:
    """Add each setting's usual step, and the effect of that step to first order."""
    steps = list(map(_usual_step, result.setting.values.tolist(), result.value.values))
    result = result.assign(step=("setting", steps))
    return result.assign(effect=result.derivative * result.step, effect_se=result.derivative_se * result.step)


def _largest(outcome: xr.Dataset, most: int = 12) -> xr.Dataset:
    """Select the settings that have the largest effects on one outcome, in that order."""
    sizes = abs(outcome.effect).values
    return outcome.isel(setting=[place for place in np.argsort(-sizes)[:most] if sizes[place] > 1e-9])


def _largest_for_either(result: xr.Dataset) -> xr.Dataset:
    keys = (key for part in reversed(each(result, "outcome")) for key in _largest(part).setting.values.tolist())
    return result.sel(setting=list(dict.fromkeys(keys)))


def _tornado(outcome: str, result: xr.Dataset) -> xr.Dataset:
    part = _largest(result.sel(outcome=outcome))
    steps = zip(part.setting.values, part.step.values, strict=True)
    return part.assign_coords(setting=[f"{key.removeprefix('members.')} + {step:g}" for key, step in steps])


def _main_effects(outcome: xr.Dataset) -> str:
    """Say what the three largest steps would do. A share that has no room to rise is lowered."""
    sentences = []
    others = outcome.drop_sel(setting=f"scheme.{outcome.outcome.item()}", errors="ignore")  # A rate may be given.
    for part in each(_largest(others, 3), "setting"):
        key, value, step = part.setting.item(), part.value.item(), part.step.item()
        step *= -1 if _is_at_most_one(key) and value + step > 1 else 1
        sentences.append(
            f"Changing “{key_words(key)}” from {value_words(key, value)} to {value_words(key, value + step)} "
            f"{'raises' if part.derivative * step > 0 else 'lowers'} it by about "
            f"{points(abs(part.effect), part.effect_se)}."
        )
    return " ".join(sentences)


def _is_at_most_one(key: str) -> bool:
    return key.endswith("risky_share") or key.split(".")[1] in (*MIXES, "asset_correlations")


def _as_variables(name: str, dimension: str, result: xr.Dataset) -> xr.Dataset:
    """Make each label of a dimension a variable, with its standard error."""
    values, errors = (result[key].to_dataset(dimension) for key in (name, f"{name}_se"))
    return values.assign({f"{key}_se": errors[key] for key in errors}).assign_attrs(result.attrs)


_FINDING = """
The {{ result | heading("outcome") | lower }}{{ " of " ~ members if outcome != "contribution_rate" }} is {{ level }}.
{{ main_effects(result) }}
"""
_NOTES = """
A solved rate is solved again as each setting moves. The table gives the change in each result, as a fraction, for a
change of 1 in the setting. The findings and the figure give it in percentage points, for the step that they name, as if
it went on in a straight line. tables/derivatives.csv has every setting.

{% if "_mix." in result.setting.values | join %}
As one weight in a mix rises, the others fall in proportion.
{% endif %}

{% if settings.economy.get("asset_correlations") and "asset_correlations" not in result.setting.values | join %}
The correlations of the asset classes are left out, as they are at the limit of what can hold.
{% endif %}

{% if result.switched_off %}
Left out, as they are switched off: {{ result.switched_off.split() | listing }}. Give one a tiny value, such as 1e-9, to
include it.
{% endif %}

{% if result.attrs.get("by_differences") %}
Derivatives miss jumps in your rules or economy. So the pension's slope is a difference between runs of
{{ result.difference_scenarios | plain(0) }} scenarios for {{ result.by_differences.split() | listing }}.
{% endif %}

{% if "price_settling" in result %}
The market prices are solved again too. So each of the pension's slopes is a difference between runs of
{{ result.difference_scenarios | plain(0) }} scenarios, a quarter of the usual step either way.
{% endif %}

{% if result.attrs.get("not_measured") %}
The pension's slope is left out for {{ result.not_measured.split() | listing }}. A small step changed too few scenarios
to measure it, or made the run fail. Raise scenarios, or compare runs with a larger step.
{% endif %}
"""
_OUTCOME_WORDS = {_RATE: "Contribution rate", _PENSION: "Mean lifetime replacement"}
_SWEPT = ("economy.stock_growth", "economy.cpi_growth", "economy.bond_growth", "scheme.cap")
PAGE = Page(
    "Sensitivity",
    variables={
        "outcome": Variable("Result", words=_OUTCOME_WORDS),
        "setting": Variable("Setting"),
        "level": Variable("Result at the settings given", "percent"),
        "derivative": Variable("Derivative"),
        "value": Variable("Value"),
        "step": Variable("Usual step"),
        "effect": Variable("Change, in percentage points", "points"),
        **{name: Variable(words, "percent") for name, words in _OUTCOME_WORDS.items()},
        **{key: Variable(f"Derivative for {key}") for key in _SWEPT},
    },
    prepare=_with_effects,
    helpers=[_main_effects],
    terms={"Derivative": "The change in a result for each unit of change in a setting, for small changes."},
    blocks=[
        Findings(_FINDING, per="outcome"),
        Findings(
            "The pension of {{ members }} is left out. " + NO_SERVICE, when=lambda result: result.level.isnull().any()
        ),
        Table("The derivatives that matter most", "value derivative", rows="setting", select=_largest_for_either),
        Notes(_NOTES),
        Chart(
            "tornado",
            "The settings that matter most",
            [
                Bars("effect", by="setting", title=words, select=functools.partial(_tornado, name))
                for name, words in _OUTCOME_WORDS.items()
            ],
            caption="The first-order effect of raising each setting by the step beside its name.",
            reading="The longer its bar, the more a setting matters. Lowering it by that step has the opposite effect.",
        ),
        Csv("derivatives", "derivative value step"),
        Summary(
            "derivatives", select=lambda result: result.rename(derivative="derivatives", derivative_se="derivatives_se")
        ),
        Summary(OUTCOMES, select=functools.partial(_as_variables, "level", "outcome")),
        Summary(_SWEPT, at="main_derivatives", select=functools.partial(_as_variables, "derivative", "setting")),
    ],
    sweep=_SWEPT,
)
