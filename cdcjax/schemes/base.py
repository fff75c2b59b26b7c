"""What every scheme has: a contribution rate and a glide path."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from cdcjax.economies.assets import BONDS, STOCK
from cdcjax.economies.base import Economy, Scalar
from cdcjax.errors import suggestion
from cdcjax.fund.benefits import ByAge, OtherBenefit
from cdcjax.fund.contract import Charges, Contract
from cdcjax.fund.hooks import Hooks
from cdcjax.fund.investment import Lifestyle
from cdcjax.fund.mixes import WEIGHTS_TOLERANCE, Mixes, StockAndBonds, mix
from cdcjax.fund.mortality import ExpectedMortality
from cdcjax.fund.steady_state import SteadyState
from cdcjax.membership.population import Population
from cdcjax.own_code import built_in_parent, misspelt, overrides
from cdcjax.parameters import (
    Traceable,
    comparable,
    field_problems,
    number,
    parameters,
    rate,
    section,
    setting,
)
from cdcjax.schemes.costs import cost_problems

PAPER_ACCRUAL_RATE = 1 / 80
YEARS = number(-70, 70)
_SOLVED = "Solved from the other terms"
HOOKS = {
    "profile": "It shapes accrual that is set in advance. Subclass FlatScheme, or write accrue in its place.",
    "accrue": "Only a scheme in which contributions earn pension has it. Subclass FlatScheme or DynamicScheme.",
    "invest": "Subclass a whole design, such as FlatScheme or PooledAnnuity.",
    "increase": "It declares a shared fund's increase. Subclass a collective scheme, or for pots write pay_out.",
    "pay_out": "It draws on pots. Subclass PooledAnnuity or CollectiveDrawdown, or for a shared fund write increase.",
    "share_pots": "It moves money between pots. Subclass PooledAnnuity or CollectiveDrawdown.",
    "top_up_pensions": "It adds to the pensions that pots pay. Subclass PooledAnnuity or CollectiveDrawdown.",
}
"""The methods that a user's rules replace, each with advice for a scheme that does not have it."""
MIXES = ("growth_mix", "matching_mix")
_RULES = (*HOOKS, "initial_state", "next_state")


def _check_mix(key: str, weights: Any) -> Iterator[str]:
    if not (isinstance(weights, Mapping) and weights):
        yield f"{key}={weights!r} must give each class's weight, as in {{stock: 0.7, bonds: 0.3}}."
    elif found := [problem for name, weight in weights.items() for problem in rate(0, 1)(f"{key}.{name}", weight)]:
        yield from found
    elif not isinstance(whole := sum(weights.values()), jax.core.Tracer) and abs(whole - 1) > WEIGHTS_TOLERANCE:
        listed = ", ".join(f"{name} {weight:g}" for name, weight in weights.items())
        yield f"The weights of {key} add to {whole:.7g}: {listed}. Make them add to 1."


@section("scheme")
@parameters
class Scheme(Traceable):
    """The terms that every pension scheme has: a contribution rate, a glide path, a partner's pension and charges.

    This is a base class, so use one such as `FlatScheme`. Rates and shares are fractions, so 5% is 0.05.

    If no `contribution_rate` (α) is given, it is solved. It is then the rate at which a flat scheme with `accrual_rate`
    (1/β, or 1/80 if None) can pay increases of `target` over CPI in its steady state (paper equation 10).

    The glide path sets the share of each member's assets that is in stock, with the rest in index-linked bonds. That
    share moves in a straight line from `initial_risky_share` to `final_risky_share`, between `taper_start` and
    `taper_end` years after retirement (section 3.4). `growth_mix` and `matching_mix` put portfolios of the economy's
    asset classes in place of the stock and the bonds.
    """

    contribution_rate: float | None = setting(
        None, rate(0.001, 0.9, optional=True), "Contribution, as a share of pay", null=_SOLVED, source="3.3", main=True
    )
    """α, the share of pay that is paid in each year. Null solves it from the accrual rate and the target."""
    accrual_rate: float | None = setting(
        PAPER_ACCRUAL_RATE,
        rate(0.0001, 0.2, optional=True),
        "Pension earned each year",
        unit="accrual",
        null=_SOLVED,
        source="3.3",
        main=True,
    )
    """1/β, the yearly pension that a year's work earns, as a share of pay. Null solves it from the contribution
    rate."""
    target: float = setting(0.0, rate(-0.25, 0.15), "Yearly increase aimed at, over inflation", source="3.3", main=True)
    """The yearly increase over CPI that the contribution rate is meant to pay for. A new fund starts with this as its
    indexation h."""
    initial_risky_share: float = setting(1.0, rate(0, 1), "Share in growth assets before the taper", source="3.4")
    """The glide path's starting level: the share of a younger member's assets that is held in the growth mix."""
    final_risky_share: float = setting(0.0, rate(0, 1), "Share in growth assets after the taper", source="3.4")
    """The glide path's final level: the share of an older member's assets that is held in the growth mix."""
    taper_start: float = setting(0.0, YEARS, "Taper starts, in years after retirement", unit="years", source="3.4")
    """When the glide path starts to move from its starting level to its final one, in years after retirement. A
    negative value is before retirement."""
    taper_end: float = setting(20.0, YEARS, "Taper ends, in years after retirement", unit="years", source="3.4")
    """When the glide path reaches its final level, in years after retirement."""
    growth_mix: Any = setting({STOCK: 1.0}, _check_mix, "Growth mix", allows="Weights that add to 1")
    """The [portfolio](../guides/economies.md#asset-classes) that the glide path's risky share buys, as in `{stock: 0.7,
    property: 0.3}`."""
    matching_mix: Any = setting({BONDS: 1.0}, _check_mix, "Matching mix", allows="Weights that add to 1")
    """The portfolio that holds whatever is not in the growth mix. `bonds` are the index-linked bonds that match the
    pensions."""
    dependant_share: float = setting(0.0, rate(0, 1), "Share of the pension that a surviving partner gets", main=True)
    """The share of a member's pension that goes on to [a surviving partner](../guides/members.md#dependants)."""
    asset_charge: float = setting(0.0, rate(0, 0.05), "Charge on assets, a year", main=True)
    """The share of assets that is taken each year as a [charge](../guides/rules.md#charges)."""
    contribution_charge: float = setting(0.0, rate(0, 0.5), "Charge on each contribution")
    """The share of each contribution that is taken as a charge."""
    costs: Mapping[str, float] | None = setting(None, cost_problems, "Running costs", allows="A map", null="Not given")
    """[What it costs to run the scheme](../guides/continuity.md#costs), in today's pounds: `fixed` and `per_member`
    each year, and `wind_up` once."""

    name: ClassVar[str]
    usual_retirement_age: ClassVar[int] = 65
    hooks: ClassVar[tuple[str, ...]] = ()
    """Those of `HOOKS` that this kind of scheme calls."""
    has_shared_fund: ClassVar[bool] = False
    """Whether pensions are paid from one fund, whose increases and cuts all members share."""
    accrues: ClassVar[bool] = False
    """Whether each year's contribution earns pension, and is not saved in a pot."""
    has_fixed_accrual: ClassVar[bool] = False
    """Whether the pension earned is set in advance, whatever is paid in."""
    has_priced_accrual: ClassVar[bool] = False
    """Whether each contribution buys pension at that year's price, so that accrual rates move."""
    has_market_prices: ClassVar[bool] = False
    """Whether that price is the market's, which `build` must solve before the contract can run."""
    follows_glide_path: ClassVar[bool] = True
    """Whether its risky shares come from the taper's settings, and not from a policy of its own."""
    is_made_of_rules: ClassVar[bool] = False
    """Whether it is built in, but written as a user's would be, by overriding its parent's `hooks`."""
    is_preset: ClassVar[bool] = False
    """Whether it stands for a real scheme, and not for one of the paper's designs."""

    def problems(self, economy: Economy) -> list[str]:
        """Everything that is wrong with these settings, in this economy."""
        found = field_problems(self, "scheme.") + misspelt(self, _RULES) + self._mix_problems(economy)
        if comparable(self, "taper_start", "taper_end") and self.taper_end <= self.taper_start:
            found.append(
                f"scheme.taper_end={self.taper_end:g} is not after scheme.taper_start={self.taper_start:g}. "
                "Raise the first or lower the second."
            )
        return found + [
            f"{type(self).__name__}.{name} would never be called. {HOOKS[name]}"
            for name in self.own_rules
            if name in HOOKS and name not in self.hooks
        ]

    def _mix_problems(self, economy: Economy) -> list[str]:
        mixes = {key: getattr(self, key) for key in MIXES}
        if not all(isinstance(part, Mapping) for part in (economy.assets, *mixes.values())):
            return []
        classes = [STOCK, BONDS, *map(str, economy.assets)]
        return [
            f"scheme.{key} holds {name}, which economy.assets does not describe. {suggestion(str(name), classes)}"
            for key, weights in mixes.items()
            for name in weights
            if str(name) not in classes
        ]

    @property
    def has_mixes(self) -> bool:
        """Whether the glide path moves between anything but the stock and the bonds."""
        pairs = ((self.growth_mix, STOCK), (self.matching_mix, BONDS))
        return any(isinstance(weights, Mapping) and list(weights) != [usual] for weights, usual in pairs)

    def mixes(self, economy: Economy) -> StockAndBonds:
        """The growth mix and the matching mix, with what this economy leads the fund to expect of them."""
        if not self.has_mixes:
            return StockAndBonds()
        return Mixes(growth=mix(self.growth_mix, economy), matching=mix(self.matching_mix, economy))

    @property
    def own_rules(self) -> list[str]:
        """The names of the rules that a subclass has written: a user's, or a design that is made of such rules."""
        parents = built_in_parent(self).__mro__
        written = overrides(self, next(kind for kind in parents if not kind.is_made_of_rules), *_RULES)
        return [name for name in written if callable(getattr(self, name))]

    def initial_state(self) -> Any:
        """The state that rules of your own start from: numbers or arrays, or a tuple or a dictionary of them."""
        return ()

    def next_state(self, seen: Any) -> Any:
        """The state for next year. `seen` is what `invest` sees, after the year's cash flows."""
        return seen.state

    def _hooks(self) -> Hooks:
        return Hooks(self if self.own_rules else None)

    def membership_problems(self, population: Population) -> list[str]:
        """Why this scheme cannot serve these members."""
        return []

    @property
    def sets_rates_by_employer(self) -> bool:
        """Whether each employer has accrual rates of its own, for which the contract needs the population's classes."""
        return False

    @property
    def has_dependants(self) -> bool:
        """A traced share counts, so that its derivative is right at zero too."""
        return isinstance(self.dependant_share, jax.core.Tracer) or bool(np.any(self.dependant_share != 0))

    def contract(self, economy: Economy, population: Population, solver: str) -> Contract:
        """The contract, with every rate solved. Differentiable in the scheme and the economy."""
        raise NotImplementedError

    def other_benefits(self) -> dict[str, OtherBenefit]:
        """What a shared fund pays beside the pension, by the name of its cash flow."""
        return {}

    def _charges(self) -> Charges:
        return Charges(on_assets=jnp.asarray(self.asset_charge), on_contributions=jnp.asarray(self.contribution_charge))

    def _lifestyle(self, economy: Economy, population: Population) -> Lifestyle:
        path = self.initial_risky_share, self.final_risky_share, self.taper_start, self.taper_end
        return Lifestyle(glide_path(population, *path), self.mixes(economy))

    def _steady_state(self, lifestyle: Lifestyle, economy: Economy, population: Population) -> SteadyState:
        charges = self._charges()
        return SteadyState(
            members=ExpectedMortality(
                population,
                jnp.asarray(self.dependant_share),
                early_dependants=True,
                other_benefits=self.other_benefits(),
            ),
            lifestyle=lifestyle,
            outlook=charges.expected(economy.long_term()),
            wage_growth=jnp.asarray(economy.wage_growth),
            indexation_factor=jnp.asarray(1 + self.target),
            kept=1 - charges.on_contributions,
        )

    def _flat_terms(self, steady: SteadyState) -> tuple[Scalar, Scalar]:
        """The contribution rate, and the flat accrual rate that it pays for at the target."""
        cost = steady.cost(tuple(jnp.ones_like(group.stable_pay) for group in steady.members.population.groups))[0]
        if self.contribution_rate is not None:
            return jnp.asarray(self.contribution_rate), self.contribution_rate / cost
        accrual_rate = PAPER_ACCRUAL_RATE if self.accrual_rate is None else self.accrual_rate
        return accrual_rate * cost, jnp.asarray(accrual_rate)


def glide_path(population: Population, initial: float, final: float, start: float, end: float) -> tuple[ByAge, ...]:
    """Each group's risky share, which moves in a straight line between two times, in years after retirement."""
    ahead = ((end - group.from_retirement()) / (end - start) for group in population.groups)
    return tuple(final + (initial - final) * part.clip(0, 1) for part in ahead)
