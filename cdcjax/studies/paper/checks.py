"""The nine checks of the paper's appendix on testing, made on this run."""

from collections.abc import Iterator

import numpy as np

from cdcjax.analysis.setup import Setup
from cdcjax.fund import theorem
from cdcjax.schemes import DCAnnuity
from cdcjax.studies.paper import verdicts as words
from cdcjax.studies.paper.evidence import NAMES, Evidence, paired_lead
from cdcjax.studies.paper.verdicts import Figure, Row, claim_row, exact_row, unchecked_row, verdict_row, zero_row


def rows(evidence: Evidence) -> Iterator[Row]:
    setup, parts = evidence
    constant = parts["constant"]
    tolerance = evidence.tolerance

    gaps = constant.example_indexation.sel(scheme="flat") - setup.scheme.target
    yield exact_row("(i) In a constant economy, flat accrual hits its target", "h in every year", gaps, tolerance)

    total = Figure.of(parts["lifetime_value"], "total_value")
    claim = "(ii) The generations' lifetime values sum to zero"
    ours = f"{total.text(percent=False)} salaries"
    yield verdict_row(claim, ours, abs(total.value) < 3 * total.error, "Within three errors.")

    pensions = evidence.design("dc_annuity"), evidence.design("pooled_annuity", "constant")
    yield exact_row(
        "(iii) The comparators behave as expected",
        "A bought annuity is level in real terms, and so is a pooled one in a constant economy",
        [run.example_replacement / run.example_replacement[0] - 1 for run in pensions],
        tolerance,
    )

    for name, text in NAMES.items():
        generated, simple = (evidence.design(name, part) for part in ("sample", "black_scholes_sample"))
        yield claim_row(
            f"(iv) The generator and Black-Scholes give close results, {text}",
            "The first's median over the second's, less 1, for every generation, on the same stock returns",
            words.CLOSE,
            paired_lead((generated, generated), (simple, simple)),
        ).compared(words.STAND_IN)

    flat = parts["profit_flat"]
    stock = parts["theory"].sel(asset="stock")
    claim = "(v) Flat accrual's cross-subsidies"
    measure = "The change in expected profit at each age, in each year"
    yield claim_row(f"{claim} have the expected shape", measure, words.MORE, flat.profit.diff("age"))
    yield claim_row(
        f"{claim} closely match Theorem 1",
        f"In year {evidence.closure // 2}, what a contribution buys over the theorem's in stock, less 1, at each age",
        words.CLOSE,
        Figure(1 + flat.profit_by_age.values, flat.profit_by_age_se.values).over(Figure(1 + stock.gain.values), less=1),
    )

    measure = "The last year's assets over the year before's, for six designs in each sampled scenario"
    yield exact_row("(vi) Nothing is left at the end", measure, parts["sample"].left_over, tolerance)

    yield unchecked_row("(vii) A separate R codebase gives the same results", "We do not have that code.")

    simulated = [float(constant.example_replacement.sel(scheme=name)[0]) for name in ("flat", "dc_annuity")]
    by_hand = _spreadsheet(setup, float(constant.contribution_rate[0]))
    yield exact_row(
        "(viii) The steady state and the annuity match a spreadsheet",
        "First pensions, against a recursion for one member",
        np.divide(simulated, by_hand) - 1,
        tolerance,
    )
    collective, own = (float(parts[f"{name}_in_stock"].example_replacement[0]) for name in ("flat", "pooled"))
    yield exact_row(
        "(viii) They also match Theorem 1",
        "All in stock in a constant economy, the flat first pension over a pot's, against the benefit ratio",
        collective / own / stock.benefit_ratio - 1,
        tolerance,
    )

    yield _all_in_stock(evidence)


def _spreadsheet(setup: Setup, contribution_rate: float) -> tuple[float, float]:
    """Work out the first replacement ratio under flat accrual and under DC + annuity, with nothing random."""
    scheme = setup.scheme
    economy = setup.economy
    group = setup.members.population().groups[0]
    saver = DCAnnuity()
    pension = pot = 0.0
    for years_left in range(min(group.working_years, setup.run.generation + 1), 0, -1):
        salary = (1 + economy.wage_growth) ** (1 - years_left)
        is_open = setup.run.generation + 1 - years_left < setup.members.closure_year
        in_stock = min(years_left / -saver.taper_start, 1)
        pension = (
            (pension + is_open * salary * (scheme.accrual_rate or 1 / 80))
            * (1 + economy.cpi_growth)
            * (1 + scheme.target)
        )
        pot = (pot + is_open * salary * contribution_rate) * (
            1 + in_stock * economy.stock_growth + (1 - in_stock) * economy.bond_growth
        )
    alive = np.asarray(group.survivors[group.working_years :])
    price = alive @ ((1 + economy.cpi_growth) / (1 + economy.bond_growth)) ** np.arange(len(alive))
    return pension / (1 + economy.cpi_growth), pot / (price * (1 + saver.annuity_charge) * (1 + economy.cpi_growth))


def _all_in_stock(evidence: Evidence) -> Row:
    economy = evidence.setup.economy
    scheme = evidence.setup.scheme
    interest = float(economy.long_term().stock) - 1
    inflation = economy.cpi_growth

    def row(part: str, indexation: float) -> Row:
        profit = Figure.of(evidence.parts[part], "profit")
        gaps = Figure(profit.value - theorem.gain(evidence.career, interest, indexation), profit.error)
        return zero_row("(ix) All in stock, profits match Theorem 1", "The gap at every age and year", gaps)

    pinned = row("profit_pinned", 0 if getattr(scheme, "exact_floor", False) else -(inflation**2))
    reading = "h is constant, as the theorem assumes, with the cap on the floor"
    return row("profit_in_stock", (1 + inflation) * (1 + scheme.target) - 1).otherwise(reading, pinned)
