"""When a run with a user's rules fails, find the rule that broke it.

Compiled code can only mark a scenario as failed. So the scenarios are run again, with an observer that notes what went
wrong first.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from cdcjax.analysis.needs import market_problem
from cdcjax.analysis.setup import Setup, build
from cdcjax.economies.base import Economy
from cdcjax.economies.risk_neutral import risk_neutral
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import in_groups
from cdcjax.errors import NumericalError
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.fund.hooks import is_bankrupt, is_possible
from cdcjax.reporting.formats import listing

_FAULTS = (
    (("invest",), "lost more than the whole of a fund or a pot. Borrow less, or sell less short"),
    (("increase",), "gave an h of -1 or less, a bonus of 0 or less, or NaN. balance() gives NaN for an amount under 0"),
    (("accrue", "profile"), "gave an accrual rate that is negative or not finite"),
    (("pay_out",), "gave a pension that is negative, NaN or more than the pot. Hold it between 0 and pots.value"),
    (("increase",), "paid out more than the fund had, while pensions were still owed. Let it cut sooner"),
    (("invest",), "gave a share in stock that is not finite"),
)
"""In the order of a year: the rules that can cause each fault, and what they did."""


@contextlib.contextmanager
def blaming_rules(setups: Sequence[Setup]) -> Iterator[None]:
    """Turn a numerical failure into an error about the rule that caused it, if any of these setups has rules."""
    try:
        yield
    except NumericalError as error:
        ruled = [setup for setup in setups if setup.scheme.own_rules]
        if not ruled:
            raise
        if found := next(filter(None, map(_first_fault, ruled)), None):
            raise NumericalError(f"{found}. No results are given.") from None
        names = [f"{type(setup.scheme).__name__}.{name}" for setup in ruled for name in setup.scheme.own_rules]
        raise NumericalError(f"The run failed under {listing(list(dict.fromkeys(names)))}. {error}") from None


def _first_fault(setup: Setup) -> str | None:
    model = build(setup)
    scheme = setup.scheme
    for is_priced in (False, True)[: 1 + (market_problem(setup.economy) is None)]:
        seen = 0
        for faults in in_groups(model, _faults, static=(is_priced,)):
            for scenario in np.flatnonzero(faults.any(axis=(0, 1))):
                year, fault = np.argwhere(faults[..., scenario])[0]
                rules, deed = _FAULTS[fault]
                if names := [name for name in rules if name in scheme.own_rules]:
                    kind = "risk-neutral scenario" if is_priced else "scenario"
                    return f"In year {year} of {kind} {seen + scenario}, {type(scheme).__name__}.{names[0]} {deed}"
            seen += faults.shape[-1]
    return None


def _faults(is_priced: bool, contract: Contract, economy: Economy, scenario: Scenario) -> Bool[Array, "years faults"]:
    def observe(tally: tuple, conditions: Conditions, report: Report) -> tuple[tuple, Array]:
        position = report.position
        no = jnp.array(False)
        is_not_finite = ~jnp.isfinite(position.risky_share)
        found: list[Any]
        if report.award is None or report.terms is None:
            own = report.faults or {"invest": no, "pay_out": no}
            found = [own["invest"] & ~is_not_finite, no, no, own["pay_out"], no, own["invest"]]
        else:
            rates = jnp.concatenate([jnp.zeros(1), *report.terms.accrual_rates])
            found = [
                is_bankrupt(report.flows.net, position._replace(assets=position.assets - report.flows.net)),
                ~is_possible(report.award.indexation_factor, report.award.adjustment),
                ~(jnp.isfinite(rates) & (rates >= 0)).all(),
                no,
                is_bankrupt(report.flows.net, position),
                is_not_finite,
            ]
        return tally, jnp.stack(found)

    return from_start(contract, risk_neutral(economy) if is_priced else economy, observe, (), scenario.shocks)
