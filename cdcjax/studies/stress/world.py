"""The fund along stated paths."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cdcjax._backends.kernels import older
from cdcjax.analysis.setup import Setup
from cdcjax.economies.base import QUOTED_TERM, Economy, Market, Outlook, Scalar
from cdcjax.economies.foreseen import AsForeseen, expected_stock_return, quoted_yield
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model, simulate
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import Mortality, as_mortality
from cdcjax.membership.population import Group
from cdcjax.parameters import checked_fields, parameters
from cdcjax.studies.stress.paths import Stated

_RATES = len(Market._fields)
_LONG_END = 30

Rows = Float[np.ndarray, "years lanes"]


@parameters
class AsStated(Economy):
    """The future that today's valuation expects, but for what the shocks state.

    They are a weight on each central rate, an amount to add to it, and then the year's lasting shift and twist of
    yields. As with a scenario file, the fund's expectations follow yields and nothing else.
    """

    central: Any = None

    @property
    def shocks_per_year(self) -> int:
        return 2 * _RATES + 2

    def prepared(self, terms: int) -> Self:
        return dataclasses.replace(self, central=self.central.prepared(terms))

    def long_term(self) -> Outlook:
        return self.central.long_term()

    def first_year(self) -> tuple[Any, Market, Outlook]:
        """The state is the outlook with the lasting changes in it, and the outlook that the fund last saw."""
        lasting, market, outlook = AsForeseen(self.central).first_year()
        return (lasting, outlook), market, outlook

    def next_year(self, factors: Any, shocks: Float[Array, " shocks"]) -> tuple[Any, tuple[Market, Outlook, Array]]:
        lasting, last_seen = factors
        weights, amounts, (shift, twist), rest = jnp.split(shocks, [_RATES, 2 * _RATES, self.shocks_per_year])
        stated = Market(*zip(weights, amounts, strict=True))  # type: ignore[arg-type]

        def as_stated(name: str, central: Scalar) -> Scalar:
            weight, amount = getattr(stated, name)
            return weight * central + amount

        lasting, (central, *_) = AsForeseen(self.central).next_year(lasting, rest)
        lasting = _yields_moved(lasting, shift, twist)
        cpi_growth = as_stated("cpi_growth", central.cpi_growth)
        market = Market(
            stock_return=as_stated("stock_return", expected_stock_return(last_seen, cpi_growth)),
            cpi_growth=cpi_growth,
            wage_growth=as_stated("wage_growth", central.wage_growth),
            real_yield=as_stated("real_yield", quoted_yield(lasting)),
        )
        outlook = _yields_moved(lasting, market.real_yield - quoted_yield(lasting), jnp.zeros_like(twist))
        return (lasting, outlook), (self.central.surprised(market), outlook, rest)


def _yields_moved(outlook: Outlook, shift: Scalar, twist: Scalar) -> Outlook:
    """Every real yield rises by `shift`. A curve also turns about ten years, so that its long end rises by `twist`."""
    if outlook.curve is None:
        return outlook._replace(bond=outlook.bond + shift * outlook.cpi)
    terms = np.minimum(np.arange(1, len(outlook.curve)), _LONG_END)
    return outlook.yields_moved(shift + twist * (terms - QUOTED_TERM) / (_LONG_END - QUOTED_TERM))


def without_chance(setup: Setup, *, moves_mortality: bool) -> Setup:
    """Return the setup with nothing random: markets are as stated, and deaths are as expected."""
    central = setup.economy.detach()[0]
    economy = AsStated(central=central, **{name: getattr(central, name) for name in checked_fields(Economy)})
    return setup.having(
        economy=economy, members=_expected(setup.members, moves_mortality), precision="float64", sampling="random"
    )


def _expected(members: Members, moves_mortality: bool) -> Members:
    """Return the members with expected deaths in place of random ones.

    A stress moves mortality through the longevity risk's factors, so it then needs a risk. Any will do whose loadings
    can be inverted.
    """
    if not (moves_mortality or members.population().shock_streams):
        return members
    risk = {"risk_variances": Mortality.risk_variances, "risk_covariance": 0.0, "risk": float(moves_mortality)}

    def changed(holder: Any, **more: Any) -> Any:
        table = None if holder.mortality is None else dataclasses.replace(as_mortality(holder.mortality), **risk)  # type: ignore[arg-type]
        return dataclasses.replace(holder, mortality=table, **more)

    return changed(members, deaths="expected", types={name: changed(kind) for name, kind in members.types.items()})


def shocks_of(stress: Stated, first: int, years: int, risk: Any) -> Float[np.ndarray, "years shocks"]:
    """Turn a stress into shocks for years 1 to `years`, with its first values in year `first`."""

    def placed(name: str) -> np.ndarray:
        return np.concatenate([np.full(first - 1, np.nan), stress.series.get(name, []), np.full(years, np.nan)])[:years]

    stated = np.column_stack(list(map(placed, Market._fields)))
    amounts = np.nan_to_num(np.column_stack([stated, placed("yield_change"), placed("curve_twist")]))
    steps = np.log1p(np.nan_to_num(placed("mortality_change")))
    return np.hstack([np.isnan(stated), amounts, np.outer(steps, [] if risk is None else np.linalg.inv(risk)[:, 0])])


class Years(NamedTuple):
    """A run's results by year from 0, then by lane. `indexation` to `converged` are None for a comparator."""

    market: Market
    increase: Rows
    pensions: Float[np.ndarray, "years people lanes"]
    """In year-0 prices. They mean nothing outside retirement."""
    living: Float[np.ndarray, "years people lanes"]
    assets: Rows
    indexation: Rows | None
    bonus: Rows | None
    converged: Rows | None


def along(
    models: Sequence[Model], lanes: Sequence[np.ndarray], kind: int, retired: Int[np.ndarray, " people"]
) -> list[Years]:
    """Run each model on each lane's shocks.

    It follows members of type `kind` who in year 0 are `retired` years into retirement.
    """
    shocks = np.stack(lanes, axis=-1)
    options: Any = {"static": (kind,), "sample": range(len(lanes)), "given": lambda numbers: shocks[..., numbers]}
    # The study checks the results itself, so that it can name the stress that fails.
    return [simulate(model, _years, retired, years=0, check=False, **options) for model in models]


def _years(
    kind: int, contract: Contract, economy: Economy, scenario: Scenario, retired: Int[Array, " people"]
) -> Years:
    groups = contract.population.groups

    def observe(before: tuple[Array, ...], conditions: Conditions, report: Report) -> tuple[Any, Years]:
        if report.real_increase is None:
            factor = _growth_in_payment(groups, before, report)
        else:
            factor = report.real_increase * (1 + conditions.market.cpi_growth)
        places = jnp.clip(retired + conditions.year, 0, groups[kind].retired_years - 1)
        people = report.own_pensions[kind] / conditions.cpi_index, groups[kind].still_living(conditions.year)
        fund = report.position.assets, report.indexation, report.bonus, report.converged
        return report.own_pensions, Years(conditions.market, factor - 1, *(part[places] for part in people), *fund)  # type: ignore[arg-type,call-arg]

    return from_start(
        contract, economy, observe, tuple(jnp.zeros(group.retired_years) for group in groups), scenario.given
    )


def _growth_in_payment(groups: tuple[Group, ...], before: tuple[Array, ...], report: Report) -> Array:
    """Return the growth in pensions in payment, where each age has its own increase.

    It is what last year's pensioners are paid, over what they had then, and NaN if there are none.
    """
    paid_now = paid_then = jnp.zeros(())
    for group, last, now, paid in zip(groups, before, report.own_pensions, report.flows.pensions, strict=True):
        then = older(last)
        heads = jnp.where((then > 0) & (now > 0), paid[-group.paid_years :][: group.retired_years] / now, 0)
        paid_now = paid_now + heads @ now
        paid_then = paid_then + heads @ then
    return paid_now / paid_then
