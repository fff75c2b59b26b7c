"""The paper's claims, in the order of the scorecard.

Each paragraph of this file is one claim: what the paper says and where, our measure in words, the same measure in code,
and the rule that it must meet. `run` holds the results of the parts that `Paper.plan` lists, and `verdicts.py` has the
rules. Nothing here is tuned towards the paper.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.analysis.nested import TERMS
from cdcjax.engine.statistics import Estimate
from cdcjax.fund import theorem
from cdcjax.schemes import PAPER_ACCRUAL_RATE, DCAnnuity
from cdcjax.studies.paper import verdicts as rule
from cdcjax.studies.paper.evidence import (
    COLLECTIVE,
    COMPARATORS,
    FLAT_AND_DYNAMIC,
    NAMES,
    Evidence,
    estimate,
    floor_on_h,
    paired_lead,
    ratio,
    root_mean_square,
    root_ratio,
)
from cdcjax.studies.paper.verdicts import ITSELF, LIKE_FOR_LIKE, STAND_IN, Claim, Printed, Roughly, number, written

Claims = Iterator[Claim]

_TABLE_TWO = {
    "market": ("V", ("-1.952", "0.06808", "26.06", "-0.1597"), "0.9984"),
    "formula": ("V̂", ("-1.412", "0.05855", "72.76", "-1.002"), "1.0000"),
}
"""For each price, the paper's symbol, coefficients and R²."""
_MEDIANS = {"flat": "32.6%", "dynamic": "42.6%", "dc_annuity": "26.3%", "pooled_annuity": "33.0%"}
"""The median lifetime replacement ratios that section 5.3 prints."""
_PAPERS_SCENARIOS = 100_000


def _key_findings(run: Evidence) -> Claims:
    """The seven findings of the introduction."""
    claim = "1. Dynamic accrual cannot target increases as well as flat accrual"
    flat, dynamic = (run.response(name, "median_pension_growth") for name in FLAT_AND_DYNAMIC)
    ours = f"growth moves {flat:.2f} with the flat target, {dynamic:.2f} with the dynamic cap"
    yield Claim(claim, "The first is over twice the second.", (flat > 2 * abs(dynamic), ours), rule.OwnTest())

    claim = "2. Dynamic accrual has substantially lower cross-subsidies"
    measure = "Root mean square expected profit over flat accrual's, less 1"
    yield Claim(claim, measure, run.subsidy("dynamic") / run.subsidy("flat") - 1, rule.MUCH_LESS, LIKE_FOR_LIKE)

    claim = "3. Dynamic accrual still has some, from its approximate prices"
    measure = "Within a scenario, the standard deviation across ages of log(value / contribution), beyond its noise"
    noise = root_mean_square(run["nested"].profit_se / (1 + run["nested"].profit))
    yield Claim(claim, measure, estimate(run["nested"], "spread") - noise, rule.Range(low=0.02), LIKE_FOR_LIKE)

    # The paper puts this down to drag, so losses that only the fund's closure causes do not count.
    claim = "4. Flat accrual does not necessarily beat DC + annuity"
    measure = "Its median is lower, by three paired errors, for a generation that retires by closure."
    lead = run.lead("flat", "dc_annuity", slice(run.closure))
    longer = paired_lead(run.design("flat", "long_career"), run.design("dc_annuity", "long_career"))[: run.closure]
    reading = "a career from 20 to 67, as in the study that section 4.1 cites", _falls_behind(longer)
    yield Claim(claim, measure, _falls_behind(lead), rule.OwnTest(), reading=reading)

    claim = "5. Dynamic accrual can markedly outperform flat accrual"
    yield Claim(claim, "Its lead", run.lead("dynamic", "flat"), rule.MARKEDLY_MORE)

    claim = "6. Projected pensions are smoothed less than has been suggested"
    measure = (
        "Over many scenarios up to retirement, the root mean square yearly change in the projection over DC's, less 1"
    )
    yield Claim(claim, measure, {name: run.roughness_over_dc(name) for name in FLAT_AND_DYNAMIC}, rule.NOT_MUCH_LESS)

    claim = "7. Nominal benefits are not an accurate estimate of projected ones"
    measure = "Over many scenarios up to retirement, the root mean square of log(nominal / projected), in real terms"
    gaps = {name: root_ratio(run.squares(name, "gap")) for name in FLAT_AND_DYNAMIC}
    yield Claim(claim, measure, gaps, rule.MARKEDLY_MORE)


def _falls_behind(lead: Estimate) -> tuple[bool, str]:
    behind = lead.value < -3 * lead.standard_error
    least = written(lead[lead.value.argmin()], percent=True)
    return behind.any(), f"lower for {behind.sum()} of {len(behind)} generations, with a least lead of {least}"


def _contracts(run: Evidence) -> Claims:
    """Section 2: how h behaves under each kind of accrual."""
    flat, dynamic = (run.variants(name).isel(year=run.closure - 1) for name in FLAT_AND_DYNAMIC)

    claim = "§2.2 Flat accrual's h reverts to the target that its contribution rate sets"
    measure = "Median h in the last open year less the target, for each target"
    yield Claim(claim, measure, flat.indexation.sel(decile=0.5) - flat.target, rule.SAME_RATE)

    claim = "§2.3 Under dynamic accrual, a contribution buys less with age"
    measure = "The rise in the formula price at each age, in each scenario"
    yield Claim(claim, measure, _growth(run["nested"].formula_price), rule.MORE, LIKE_FOR_LIKE)

    claim = "§2.3 Dynamic accrual's h stays put if the basis is borne out"
    gaps = run.design("dynamic", "constant").example_indexation - run.setup.scheme.target
    yield Claim(claim, "h in every year of a constant economy", gaps, rule.Identity(), LIKE_FOR_LIKE)

    claim = "§2.3 Dynamic accrual's first h has a negligible effect on later ones"
    measure = "The share of a point on the first h that is left in the median of the last open year"
    moved = run["higher_start"].indexation.sel(decile=0.5)[run.closure - 1]
    yield Claim(claim, measure, (moved - run.design("dynamic", "sample").later_indexation) / 0.01, rule.ABOUT)

    claim = "§2.3, §4.3 Dynamic accrual's bounds set the long-term average of h"
    measure = "The mean of its deciles in the last open year, with a cap of 5% less that with 2%"
    low_cap, high_cap = dynamic.indexation.mean("decile").values
    yield Claim(claim, measure, high_cap - low_cap, rule.HIGHER_RATE)


def _growth(values: Any) -> np.ndarray:
    """Return the relative change from each value to the next, along the last axis."""
    return np.diff(values) / np.asarray(values)[..., :-1]


def _assumptions(run: Evidence) -> Claims:
    """Section 3: the membership, the contribution rate and the investment strategy."""
    rates = run["rates"]

    yield number("§3.1 Generations in year 0", Printed("41"), run.career, comparison=ITSELF)

    yield number("§3.3 Contribution rate", Printed("4.84%"), rates.unmoved)

    claim = "§3.3 Contribution rate with CPI a point higher and stock growth a point lower"
    yield number(claim, Roughly("just over 8%", 0.08, rule.SLIGHTLY_MORE), rates.one_point)

    claim = "§3.3 Contribution rate with CPI a point higher and stock growth two points lower"
    yield number(claim, Roughly("around 11%", 0.11), rates.two_points)

    claim = "§3.3 The contribution rate is most sensitive to CPI and stock growth"
    measure = "The effect of a point on each, less the larger of those of bond and wage growth, as a share of pay"
    effects = abs(rates - rates.unmoved)
    others = max(effects.bond, effects.wage)
    yield Claim(claim, measure, {"cpi": effects.cpi - others, "stock": effects.stock - others}, rule.MORE)

    claim = "§3.4 The dynamic fund's strategy is similar to the flat fund's median"
    flat, dynamic = (run.design(name).risky_share.sel(decile=0.5) for name in FLAT_AND_DYNAMIC)
    yield Claim(claim, "The gap in the share of assets in stock, in each year", dynamic - flat, rule.ABOUT, STAND_IN)


def _theorem(run: Evidence) -> Claims:
    """Section 4.1: what the paper reads from Theorem 1."""
    theory, bonds, stock = run["theory"], run.theorem("bond"), run.theorem("stock")
    above_wages = theory.interest > theory.wage_growth - 1e-6
    above_indexation = theory.interest > theory.nominal_indexation + 1e-6

    yield number("§4.1 Youngest's gain, all in bonds", Printed("-39.4%"), bonds.gain[0])

    yield number("§4.1 Oldest's gain, all in bonds", Printed("53.0%"), bonds.gain[-1])

    yield number("§4.1 Oldest over youngest, all in bonds", Roughly("about 2.5", 2.5), bonds.oldest_over_youngest)

    claim = "§4.1 Oldest over youngest, all in stock"
    yield number(claim, Roughly("almost 9", 9, rule.SLIGHTLY_LESS), stock.oldest_over_youngest)

    claim = "§4.1 Cross-subsidies rise with the return"
    measure = "The root mean square gain in stock over that in bonds, less 1"
    yield Claim(claim, measure, root_mean_square(stock.gain) / root_mean_square(bonds.gain) - 1, rule.MORE)

    claim = "§4.1 Between those, it pays slightly more than DC"  # For returns between indexation and wage growth.
    between = theory.benefit_ratio_by_interest[above_indexation & ~above_wages]
    yield Claim(claim, "The benefit ratio less 1", between - 1, rule.SLIGHTLY_MORE)

    claim = "§4.1 Above wage growth, drag grows with the return"
    measure = "The change in the benefit ratio at each step in the return"
    yield Claim(claim, measure, np.diff(theory.benefit_ratio_by_interest[above_wages]), rule.LESS)

    claim = "§4.1 Drag grows with the length of a career"
    measure = "The change in the benefit ratio at each further year, in stock"
    yield Claim(claim, measure, np.diff(stock.benefit_ratio_by_career), rule.LESS)

    claim = "§4.1, §9 Drag is small in a DB scheme"
    yield Claim(claim, "The benefit ratio less 1, in bonds", bonds.benefit_ratio - 1, rule.ABOUT)


def _flat_accrual(run: Evidence) -> Claims:
    """Section 4.2: flat accrual's expected cross-subsidies."""
    flat = run["profit_flat"]
    profits = flat.lifetime_profit.values
    simulated = run.oldest_over_youngest("flat")
    in_bonds, in_stock = (run.theorem(asset).oldest_over_youngest.values for asset in ("bond", "stock"))

    claim = "§2.2, §4.2 Under flat accrual the old gain and the young lose"
    measure = "The oldest's expected profit and the youngest's expected loss, in each year"
    yield Claim(claim, measure, {"oldest": flat.profit.isel(age=-1), "youngest": -flat.profit.isel(age=0)}, rule.MORE)

    year = f"In year {run.closure // 2}."
    yield number("§4.2 Oldest over youngest, simulated", Roughly("about 10", 10), simulated, year)

    yield number("§9 That ratio over a DB scheme's", Roughly("about 4", 4), simulated / in_bonds, year)

    claim = "Abstract, §1 That ratio is much larger than a DB scheme's"
    yield Claim(claim, "Over the theorem's in bonds, less 1", simulated / in_bonds - 1, rule.MUCH_MORE)

    claim = "§4.2 That ratio is in line with Theorem 1"
    yield Claim(claim, "Over the theorem's in stock, less 1", simulated / in_stock - 1, rule.ABOUT)

    claim = "§4.2 The older founders have the highest lifetime profit"
    measure = "The highest is a gain, in the older half of year 0's members."
    best = profits.argmax()
    yield Claim(claim, measure, (best < run.career / 2 and profits[best] > 0, f"generation {best}"), rule.OwnTest())

    claim = "§4.2 Lifetime profit then declines, up to the first full career"
    measure = "Its change from each generation to the next, in salaries"
    yield Claim(claim, measure, np.diff(profits[: run.career]), rule.NEGATIVE)

    claim = "§4.2 Generation at the nadir of lifetime profit"
    measure = "The lowest point after the peak, among the generations that closure does not cut short."
    peak = profits[: run.closure].argmax()
    yield number(claim, Printed("39"), peak + profits[peak : run.closure].argmin(), measure)

    claim = "§4.2 Those who join shortly before closure have the worst lifetime loss"
    measure = "The lowest is a loss, in the younger half of the members at closure."
    worst = profits.argmin()
    holds = worst >= len(profits) - run.career / 2 and profits[worst] < 0
    yield Claim(claim, measure, (holds, f"generation {worst}"), rule.OwnTest())

    claim = "§4.2 In a mature scheme, expected lifetime profit is positive"
    measure = "In salaries, for each generation with a full career"
    yield Claim(claim, measure, estimate(flat, "lifetime_profit")[run.full_career], rule.POSITIVE)

    claim = "§2.2, §4.2 In a mature scheme, pensions are worth less than contributions"
    measure = "Value in year 0 over contributions, less 1, for each generation with a full career"
    yield Claim(claim, measure, run.lifetime_gain("flat")[run.full_career], rule.LESS)

    claim = "§1, §2.2 The first generations get more than they pay for"
    measure = "Value in year 0 over contributions, less 1, for each"
    yield Claim(claim, measure, run.lifetime_gain("flat")[run.first], rule.MORE)

    claim = "§4.2.1 Age-based accrual's cross-subsidies are similar to a DB scheme's"
    measure = "Its ratio of oldest to youngest over Theorem 1's in bonds, less 1"
    yield Claim(claim, measure, run.oldest_over_youngest("age_based") / in_bonds - 1, rule.ABOUT)


def _other_designs(run: Evidence) -> Claims:
    """Section 4.3: the other designs' expected cross-subsidies."""
    dynamic = run["profit_dynamic"]
    flat_gain, dynamic_gain = (run.lifetime_gain(name).value for name in FLAT_AND_DYNAMIC)

    claim = "§4.3 Dynamic accrual's expected cross-subsidies are not trivial"
    yield Claim(claim, "The largest expected profit or loss", abs(dynamic.profit.values).max(), rule.MARKEDLY_MORE)

    claim = "§4.3 Of its first members, the oldest do best and the youngest worst"
    measure = "In year 0, the oldest have the largest gain and the youngest the largest loss."
    first, ages = dynamic.profit.values[0], dynamic.age.values
    best, worst = first.argmax(), first.argmin()
    ours = f"highest {first[best]:.1%} at age {ages[best]}; lowest {first[worst]:.1%} at {ages[worst]}"
    yield Claim(claim, measure, (first[-1] == first[best] > 0 > first[worst] == first[0], ours), rule.OwnTest())

    claim = "Abstract: Dynamic accrual's cross-subsidies tend to cancel out over time"
    measure = "The size of each full career's expected profit over the root mean square of single years', less 1"
    over_a_career = (dynamic.lifetime_profit / run["lifetime_value"].contributions)[run.full_career]
    yield Claim(claim, measure, abs(over_a_career) / run.subsidy("dynamic") - 1, rule.MUCH_LESS)

    measure = "Root mean square expected profit over dynamic accrual's, less 1"
    gap = run.subsidy("calibrated") / run.subsidy("dynamic") - 1
    yield Claim("§4.3.1 Calibrated prices reduce average cross-subsidies", measure, gap, rule.LESS)
    yield Claim("§5.3 They reduce them only slightly", measure, gap, rule.SLIGHTLY_LESS)

    claim = "§1 Age-based and calibrated accrual do not remove cross-subsidies"
    measure = f"The most by which an expected profit or loss exceeds {rule.MOST_ERRORS} errors"
    profits = {name: estimate(run[f"profit_{name}"], "profit") for name in ("age_based", "calibrated")}
    left = {name: (abs(own.value) - rule.MOST_ERRORS * own.standard_error).max() for name, own in profits.items()}
    yield Claim(claim, measure, left, rule.MORE)

    claim = "§9 Drag is small under dynamic accrual, beside flat accrual's"
    measure = "For each full career, the gap between value in year 0 and contributions, over flat accrual's, less 1"
    yield Claim(claim, measure, abs(dynamic_gain / flat_gain)[run.full_career] - 1, rule.MUCH_LESS)

    claim = "§5.3 Dynamic accrual is closer to actuarial fairness than flat"
    measure = "The root mean square of generations' values over contributions, over flat accrual's, less 1"
    yield Claim(claim, measure, root_mean_square(dynamic_gain) / root_mean_square(flat_gain) - 1, rule.LESS)

    measure = "Value in year 0 over contributions, less 1, for each generation"
    bought, pooled = (run.lifetime_gain(name) for name in COMPARATORS)
    reading = "before the annuity's charge", (1 + bought) * (1 + DCAnnuity().annuity_charge) - 1
    yield Claim("§5.3, §9 The pooled annuity fund is actuarially fair", measure, pooled, rule.Zero())
    yield Claim("§5.3 DC + annuity is actuarially fair", measure, bought, rule.Zero(), reading=reading)


def _prices(run: Evidence) -> Claims:
    """Sections 4.3 and 6: dynamic accrual's prices in single scenarios."""
    nested = run["nested"]
    fund = run.design("dynamic", "black_scholes_sample")
    overpricing = nested.formula_price / nested.market_price - 1
    market_over_formula = nested.market_coefficients / nested.formula_coefficients
    profit, calibrated, residual, formula_error = (
        (values**2).mean("age", skipna=False)
        for values in (nested.profit, run["nested_calibrated"].profit, nested.market_residual, overpricing)
    )

    # The paper made the table from one run, so one cap must give every figure.
    claim = "Table 2. The regressions of log price on age and h"
    measure = "Every coefficient and both R² are within their last digit, and sampling error."
    reading = "a cap of 2%, not the stated 5%", _all_of_table_two(run["nested_low_cap"])
    yield Claim(claim, measure, _all_of_table_two(nested), rule.OwnTest("10 figures"), reading=reading)

    claim = "Abstract: In any given year, dynamic accrual's cross-subsidies can be large"
    yield Claim(claim, "The root mean square profit in single scenarios", root_ratio(profit), rule.MARKEDLY_MORE)

    claim = "§1 One cannot predict which generations will lose"
    measure = "The share of scenarios on the rarer side of zero profit, at each age"
    rarer = np.minimum((nested.profit > 0).mean("scenario"), (nested.profit < 0).mean("scenario"))
    yield Claim(claim, measure, rarer, rule.MARKEDLY_MORE)

    claim = "§4.3 The bounds on h are very likely to be hit"
    yield Claim(claim, "The chance of missing both until closure", 1 - fund.bound_chance, rule.ABOUT)

    claim = "§4.3 Today's h does not set its long-term average"
    yield Claim(claim, "The correlation of h halfway to closure with h at closure", fund.indexation_memory, rule.ABOUT)

    claim = "§4.3 The formula overprices when h is high, and underprices when it is low"
    measure = "Mean overpricing in the top quarter of scenarios by h, and underpricing in the bottom quarter"
    by_h = overpricing.mean("age").values[np.argsort(nested.indexation.values)]
    quarter = len(by_h) // 4
    yield Claim(claim, measure, {"high": by_h[-quarter:].mean(), "low": -by_h[:quarter].mean()}, rule.MORE)

    claim = "§4.3 c_h is lower for the market price than for the formula"
    yield Claim(claim, "The first over the second, less 1", market_over_formula.sel(term="c_h") - 1, rule.LESS)

    claim = "§4.3 Every coefficient has p < 0.1%"
    t_statistics = abs(nested.market_coefficients / nested.market_coefficients_se)
    yield Claim(claim, "Each t-statistic, clustered by scenario", t_statistics, rule.Range(low=3.5, percent=False))

    claim = "§4.3, §9 The linear model is considerably more accurate than the formula"
    measure = "Its root mean square error over the formula's, less 1"
    yield Claim(claim, measure, root_ratio(residual, formula_error) - 1, rule.MUCH_LESS)

    claim = "§4.3 Age as a category does not significantly reduce the largest residual"
    change = nested.market_category_largest_residual / nested.market_largest_residual - 1
    yield Claim(claim, "Its relative change", change, rule.ABOUT)

    claim = "§4.3.1, §9 Calibrated prices reduce the random pricing errors"
    measure = "The root mean square profit in single scenarios over dynamic accrual's, less 1"
    yield Claim(claim, measure, root_ratio(calibrated, profit) - 1, rule.LESS)

    claim = "§4.3.1 Those errors become similar in size to the residuals"
    measure = "The root mean square profit in single scenarios over the residuals', less 1"
    yield Claim(claim, measure, root_ratio(calibrated, residual) - 1, rule.ABOUT)

    claim = "§6 The h-duration increases with time to retirement"
    measure = "Its fall at each age, in years, by the regression and by the mean derivative"
    market, formula = nested.mean_market_duration.values, nested.mean_formula_duration.values
    falls = {"regression": -nested.market_coefficients.sel(term="c_xh"), "derivative": -np.diff(market)}
    yield Claim(claim, measure, falls, rule.POSITIVE)

    claim = "§6 c_xh is much smaller for the market price than for the formula"
    measure = "The first's size over the second's, less 1"
    yield Claim(claim, measure, abs(market_over_formula.sel(term="c_xh")) - 1, rule.MUCH_LESS)

    claim = "§6 The formula significantly overstates smoothing"
    measure = "The youngest's h-duration over the oldest's: the formula's over the market's, less 1"
    yield Claim(claim, measure, (formula[0] / formula[-1]) / (market[0] / market[-1]) - 1, rule.MARKEDLY_MORE)


def table_two(nested: xr.Dataset) -> Iterator[tuple[str, Printed, Estimate]]:
    """Yield the name of each figure in Table 2, with the paper's value and ours."""
    for price, (symbol, coefficients, r_squared) in _TABLE_TWO.items():
        for term, text in zip(TERMS, coefficients, strict=True):
            yield f"log {symbol}: {term}", Printed(text), estimate(nested.sel(term=term), f"{price}_coefficients")
        yield f"log {symbol}: R²", Printed(r_squared), estimate(nested, f"{price}_r2")


def _all_of_table_two(nested: xr.Dataset) -> tuple[bool, str]:
    agrees = [printed.agrees(ours) for _, printed, ours in table_two(nested)]
    return all(agrees), f"{sum(agrees)} of {len(agrees)} agree"


def _increases(run: Evidence) -> Claims:
    """Sections 5.1 and 5.2: increases, cuts and bonuses."""
    paths = {name: run.design(name, "sample") for name in FLAT_AND_DYNAMIC}

    claim = "§5.1, §5.2 All in bonds, h is constant but for cuts, and there are no bonuses"
    moves = [fund.move_in_bonds for fund in paths.values()]
    yield Claim(claim, "In the flat and dynamic funds' last years", moves, rule.Identity(1e-6), LIKE_FOR_LIKE)

    for name in FLAT_AND_DYNAMIC:
        claim = f"§5.2 The median h is about zero until closure, {name} accrual"
        yield Claim(claim, "In each year", run.design(name).indexation.sel(decile=0.5)[: run.closure], rule.SAME_RATE)

    claim = "§5.2 At the end, the lower percentiles of h rise"
    measure = "The change in each fund's first decile, over its years in bonds"
    yield Claim(claim, measure, {name: run.rise_in_bonds(name) for name in FLAT_AND_DYNAMIC}, rule.MORE)

    claim = "§5.2 Dynamic accrual's 5th and 95th percentiles of h are very close to the bounds"
    measure = (
        "Before closure, the 5th percentile of h less that year's floor, over long-term CPI growth; and the 95th "
        "percentile of h over the cap, less 1"
    )
    from_floor = abs(paths["dynamic"].low_margin_over_floor / run.setup.economy.cpi_growth)
    from_cap = paths["dynamic"].high_indexation / (getattr(run.setup.scheme, "cap", None) or np.nan) - 1
    yield Claim(claim, measure, {"floor": from_floor, "cap": from_cap}, rule.CLOSE)

    stated = Roughly("of the order of 5%", 0.05, rule.SAME_ORDER)
    yield number("§5.2 Years with a cut, dynamic accrual", stated, estimate(run.design("dynamic"), "cut_frequency"))
    yield number("§5.2 Years with a bonus, dynamic accrual", stated, estimate(run.design("dynamic"), "bonus_frequency"))

    claim = "§5.2 Cuts and bonuses have a significant impact"
    measure = "Before closure, the standard deviation of real increases over that of h, less 1"
    wider = {name: fund.increase_spread / fund.indexation_spread - 1 for name, fund in paths.items()}
    yield Claim(claim, measure, wider, rule.MARKEDLY_MORE)


def _one_generation(run: Evidence) -> Claims:
    """Section 5.3: the chosen generation's pensions."""
    printed = {name: Printed(text, _PAPERS_SCENARIOS) for name, text in _MEDIANS.items()}
    widths = {name: run.fan_width(name) for name in NAMES}

    measure = f"Its change since retirement, at each age up to {run.old_age}"
    for claim, name, word in (
        ("§5.3 The median real pension is close to constant in retirement, flat", "flat", rule.CLOSE),
        ("§5.3 The median real pension is constant in retirement, dynamic", "dynamic", rule.ABOUT),
        ("§5.3 The median real pension is about constant in retirement, pooled annuity", "pooled_annuity", rule.ABOUT),
    ):
        yield Claim(claim, measure, run.pension(name)[1 : run.years_to_old_age + 1] / run.pension(name)[0] - 1, word)

    claim = "§5.3, §6 The fans of the collective designs widen throughout retirement"
    measure = "The change in log(ninth decile / first decile) at each age"
    yield Claim(claim, measure, {name: np.diff(widths[name]) for name in COLLECTIVE}, rule.MORE)

    claim = "§5.3 Dynamic accrual's median pension is higher than flat accrual's"
    ahead = run.design("dynamic").replacement / run.design("flat").replacement - 1
    yield Claim(claim, "The first over the second, less 1, at each age", ahead.sel(decile=0.5), rule.MORE)

    claim = "§5.3 Dynamic accrual's pension is always better than flat accrual's"
    yield Claim(claim, "The first over the second, less 1, at each decile and age", ahead, rule.MORE)

    claim = "§5.3 Age-based accrual lies between flat and dynamic"
    leads = {"over flat": run.lead("age_based", "flat"), "under dynamic": run.lead("dynamic", "age_based")}
    yield Claim(claim, "Its lead over flat, and dynamic's over it", leads, rule.MORE)

    claim = "§5.3 The pooled annuity is slightly better than DC + annuity"
    own: Any = printed["pooled_annuity"].value / printed["dc_annuity"].value - 1
    yield Claim(claim, "Its lead", run.lead("pooled_annuity", "dc_annuity"), rule.SLIGHTLY_MORE, papers_own=own)

    for other in COMPARATORS:
        claim = f"§5.3 Flat and dynamic accrual have higher medians than {NAMES[other]}"
        leads = {name: run.lead(name, other) for name in FLAT_AND_DYNAMIC}
        own = {name: printed[name].value / printed[other].value - 1 for name in FLAT_AND_DYNAMIC}
        yield Claim(claim, "Each one's lead", leads, rule.MORE, papers_own=own)

    claim = "§5.3 The comparators have less risk later in retirement"
    measure = "Each fan's width over the narrower of flat and dynamic, less 1, at each age in the second half"
    narrower = np.minimum(widths["flat"], widths["dynamic"])
    later = {name: (widths[name] / narrower - 1)[len(narrower) // 2 :] for name in COMPARATORS}
    yield Claim(claim, measure, later, rule.LESS)

    for name, stated in printed.items():
        claim = f"§5.3 Median lifetime replacement, {NAMES[name]}"
        yield number(claim, stated, estimate(run.design(name), "median_lifetime_replacement"))

    claim = "§5.3 Flat accrual's lead over DC + annuity"
    yield number(claim, Printed("23%", _PAPERS_SCENARIOS), run.lead("flat", "dc_annuity"))


def _generations(run: Evidence) -> Claims:
    """Section 5.3: how pensions differ between generations."""
    scaled = {name: run.medians(name) / run.medians(name)[run.setup.run.generation] for name in NAMES}
    over_steady = {name: medians / medians[run.steady].mean() - 1 for name, medians in scaled.items()}

    claim = "§5.3 Generations 60 to 80 have broadly similar outcomes"
    measure = "Each one's median over the first's, less 1"
    yield Claim(claim, measure, {name: scaled[name][run.steady] - 1 for name in COLLECTIVE}, rule.ABOUT)

    claim = "§5.3 The collective funds never truly reach a steady state"
    measure = "The highest of those medians over the lowest, less 1, in paired errors"
    gaps = {name: run.unsteadiness(name) for name in COLLECTIVE}
    yield Claim(claim, measure, gaps, rule.Range(low=rule.MOST_ERRORS, percent=False))

    measure = "Each one's median over the steady state's mean, less 1"
    claim = "§5.3 Under flat accrual, the first generations do better than in the steady state"
    yield Claim(claim, measure, over_steady["flat"][run.first], rule.MORE)
    claim = "§5.3 Under flat accrual, the last generations do worse than in the steady state"
    yield Claim(claim, measure, over_steady["flat"][run.last], rule.LESS)
    claim = "§5.3 Under dynamic accrual, the first generations do worse than in the steady state"
    yield Claim(claim, measure, over_steady["dynamic"][run.first], rule.LESS)
    claim = "§5.3 Under dynamic accrual, the last generations do better than in the steady state"
    yield Claim(claim, measure, over_steady["dynamic"][run.last], rule.MORE)

    claim = "§5.3 Across generations, dynamic accrual behaves like the comparators"
    measure = "With each design's medians scaled by generation 60's, dynamic over each, less 1, for every generation"
    yield Claim(claim, measure, {name: scaled["dynamic"] / scaled[name] - 1 for name in COMPARATORS}, rule.ABOUT)

    claim = "§5.3 In a mature scheme, dynamic accrual beats flat"
    measure = "Its lead, for each generation with a full career"
    yield Claim(claim, measure, run.lead("dynamic", "flat", run.full_career), rule.MORE)

    claim = "§5.3 Under age-based accrual, the first generation gets less than the steady state, with less risk"
    measure = "Its median and its log(ninth decile / first decile), each over the steady state's mean, less 1"
    risk = run.fan_width("age_based", "lifetime_replacement")
    gaps = {"median": over_steady["age_based"][0], "risk": risk[0] / risk[run.steady].mean() - 1}
    yield Claim(claim, measure, gaps, rule.LESS)

    measure = "Its lead, for each generation in the steady state"
    claim = "§4.2.1, §5.3, §9 Age-based accrual reduces flat accrual's drag"
    yield Claim(claim, measure, run.lead("age_based", "flat", run.steady), rule.MORE)
    claim = "§4.3.1, §5.3 Calibrated accrual is slightly better than dynamic"
    yield Claim(claim, measure, run.lead("calibrated", "dynamic", run.steady), rule.SLIGHTLY_MORE)


def _projections(run: Evidence) -> Claims:
    """Section 6: how roughly projected pensions move before retirement."""
    measure = "The root mean square yearly change in the projected lifetime pension over DC's, less 1"
    for name in FLAT_AND_DYNAMIC:
        claim = f"§6 Projections are very similar in roughness to DC's, {name} accrual"
        yield Claim(claim, f"{measure}, up to retirement", run.roughness_over_dc(name), rule.CLOSE)

    claim = "§6 DC's projection is smoother in the final working years"
    gaps = {name: run.roughness_over_dc(name, run.last) for name in FLAT_AND_DYNAMIC}
    yield Claim(claim, f"{measure}, in the last quarter of a career", gaps, rule.MORE)

    claim = "§6 Change in projected benefit per unit of excess return, when young"
    measure = "Dynamic accrual, in the first quarter of a career."
    yield number(claim, Roughly("slightly over 1", 1, rule.SLIGHTLY_MORE), run.slope("dynamic", run.first), measure)

    claim = "§6 Change in projected benefit per unit of excess return, when oldest"
    measure = "Dynamic accrual, in the last quarter of a career."
    yield number(claim, Roughly("about 0.5", 0.5), run.slope("dynamic", run.last), measure)

    claim = "§2.1, §6 Projections move less near retirement than far from it"
    gaps = {name: ratio(run.slope(name, run.last), run.slope(name, run.first)) - 1 for name in FLAT_AND_DYNAMIC}
    yield Claim(claim, "That slope in the last quarter of a career over the first, less 1", gaps, rule.LESS)

    claim = "§6 There is some smoothing before retirement, but it is modest"
    gaps = {name: run.slope(name) - 1 for name in FLAT_AND_DYNAMIC}
    yield Claim(claim, "That slope over a whole career, less 1", gaps, rule.MODESTLY_LESS)

    claim = "§6 Nominal benefits vary much more smoothly than projected ones"
    measure = "The root mean square real yearly change in the first over the second, less 1"
    gaps = {
        name: root_ratio(run.squares(name, "accrued_benefit_change"), run.squares(name, "projected_benefit_change")) - 1
        for name in FLAT_AND_DYNAMIC
    }
    yield Claim(claim, measure, gaps, rule.MUCH_LESS)


def _pensions_in_payment(run: Evidence) -> Claims:
    """Section 6: how roughly pensions move in retirement."""
    changes = {name: run.design(name, "sample").squared_change.values for name in NAMES}
    measure = "The root mean square real yearly change in a pension"

    claim = "Abstract, §9 Flat and dynamic accrual smooth pensions in retirement"
    risks = {name: run.design(name, "sample").stock_risk.values for name in FLAT_AND_DYNAMIC}
    gaps = {name: root_ratio(changes[name]) / risk - 1 for name, risk in risks.items()}
    yield Claim(claim, f"{measure} over the volatility of the fund's stock holding, less 1", gaps, rule.LESS)

    claim = "§6 The collective designs smooth pensions to a similar degree"
    smoothest, *_, roughest = sorted((changes[name] for name in COLLECTIVE), key=np.mean)
    gap = root_ratio(roughest, smoothest) - 1
    yield Claim(claim, f"{measure}: the roughest design's over the smoothest's, less 1", gap, rule.ABOUT)

    claim = "§6 Their pensions are smoother than the pooled annuity's"
    gaps = {name: root_ratio(changes[name], changes["pooled_annuity"]) - 1 for name in COLLECTIVE}
    yield Claim(claim, f"{measure} over the pooled annuity's, less 1", gaps, rule.LESS)

    claim = "§6 Risk increases significantly in retirement"
    measure = "log(ninth decile / first decile) at the last age over the first, less 1"
    gaps = {name: run.fan_width(name)[-1] / run.fan_width(name)[0] - 1 for name in COLLECTIVE}
    yield Claim(claim, measure, gaps, rule.MARKEDLY_MORE)


def _targets(run: Evidence) -> Claims:
    """Section 7: flat accrual with targets of 0, 1% and 2% over CPI, and dynamic accrual with caps of 2% and 5%."""
    flat = run.variants("flat")
    low_cap, high_cap = run.variants("dynamic").replacement.sel(decile=0.5).values

    claim = "§7 A higher target avoids cuts"
    measure = "The change in the share of years with a cut, for each point on the flat target"
    yield Claim(claim, measure, np.diff(flat.cut_frequency), rule.LESS)

    claim = "§7 A higher target needs higher contributions"
    measure = "The change in the contribution rate, for each point on the flat target"
    yield Claim(claim, measure, np.diff(flat.contribution_rate), rule.MORE)

    claim = "§7 A higher target makes the median pension grow faster"
    measure = "The change in the yearly growth, for each point on the flat target"
    yield Claim(claim, measure, np.diff(flat.median_pension_growth), rule.MORE)

    claim = "§7 With a flat target of CPI, the median real pension falls throughout retirement"
    yield Claim(claim, "Its change at each age", _growth(flat.replacement.sel(decile=0.5)[0]), rule.LESS)

    claim = "§3.3, §7 With a dynamic cap of 2%, the median real pension falls in retirement"
    yield Claim(claim, "Its change at each age", _growth(low_cap), rule.LESS)

    claim = "§7 The median pension's growth does not match the flat target"
    gaps = abs(flat.median_pension_growth - flat.target)
    yield Claim(claim, "The size of the gap, for each target", gaps, rule.HIGHER_RATE)

    claim = "§7 With a dynamic cap of 5%, the median pension does not quite keep up with CPI"
    measure = f"Its real change from retirement to {run.old_age}"
    yield Claim(claim, measure, high_cap[run.years_to_old_age] / high_cap[0] - 1, rule.SLIGHTLY_LESS)

    claim = "§9 The frequency of cuts is harder to control under dynamic accrual"
    measure = "The size of its response to the dynamic cap over that to the flat target, less 1"
    to_target, to_cap = (run.response(name, "cut_frequency") for name in FLAT_AND_DYNAMIC)
    yield Claim(claim, measure, abs(to_cap / to_target) - 1, rule.LESS)


def _surprises(run: Evidence) -> Claims:
    """Section 8: returns that are a point lower, or a point higher, than the fund expects."""
    flat, dynamic = (run.medians(name, "model_risk") for name in FLAT_AND_DYNAMIC)

    measure = "The effect on each later generation's median, less the largest on any member in year 0's older half"
    lower, higher = flat / run.medians("flat") - 1
    for claim, effect in (
        ("§8 Under flat accrual, higher returns help later generations more than earlier ones", higher),
        ("§8 Under flat accrual, lower returns hurt later generations more than earlier ones", -lower),
    ):
        yield Claim(claim, measure, effect[run.career :] - effect[: max(run.career // 2, 1)].max(), rule.MORE)

    claim = "§8 That significantly changes which generation does best"
    measure = "The generation with the highest median moves by over 10% of all generations."
    low, high = flat.argmax(axis=1)
    ours = f"generation {low} with lower returns, {high} with higher"
    yield Claim(claim, measure, (abs(high - low) > rule.MARKEDLY_MORE.low * flat.shape[1], ours), rule.OwnTest())

    claim = "§8 Under dynamic accrual, the longer money is invested, the more higher returns help"
    measure = "The rise in the mean gain from the first generations to the steady state, and from that to the last"
    gain = dynamic[1] / run.medians("dynamic") - 1
    first, steady, last = (gain[group].mean() for group in (run.first, run.steady, run.last))
    yield Claim(claim, measure, {"first to steady": steady - first, "steady to last": last - steady}, rule.MORE)

    claim = "§8 Under dynamic accrual, the middle generations still get very similar pensions"
    measure = "The highest median in the steady state over the lowest, less 1"
    lower, higher = (medians.max() / medians.min() - 1 for medians in dynamic[:, run.steady])
    yield Claim(claim, measure, {"lower returns": lower, "higher returns": higher}, rule.CLOSE)


def _checks(run: Evidence) -> Claims:
    """The nine checks of the appendix on testing."""
    scheme, economy = run.setup.scheme, run.setup.economy
    stock = run.theorem("stock")

    claim = "(i) In a constant economy, flat accrual hits its target"
    gaps = run.design("flat", "constant").example_indexation - scheme.target
    yield Claim(claim, "h in every year", gaps, rule.Identity())

    claim = "(ii) The generations' lifetime values sum to zero"
    total = estimate(run["lifetime_value"], "total_value")
    holds = abs(total.value) < 3 * total.standard_error
    yield Claim(claim, "Within three errors.", (holds, f"{written(total)} salaries"), rule.OwnTest())

    claim = "(iii) The comparators behave as expected"
    measure = "A bought annuity is level in real terms, and so is a pooled one in a constant economy"
    paths = run.design("dc_annuity").example_replacement, run.design("pooled_annuity", "constant").example_replacement
    yield Claim(claim, measure, [pensions / pensions[0] - 1 for pensions in paths], rule.Identity())

    for name, words in NAMES.items():
        claim = f"(iv) The generator and Black-Scholes give close results, {words}"
        measure = "The first's median over the second's, less 1, for every generation, on the same stock returns"
        lead = paired_lead(run.design(name, "sample"), run.design(name, "black_scholes_sample"))
        yield Claim(claim, measure, lead, rule.CLOSE, STAND_IN)

    claim = "(v) Flat accrual's cross-subsidies have the expected shape"
    measure = "The change in expected profit at each age, in each year"
    yield Claim(claim, measure, run["profit_flat"].profit.diff("age"), rule.MORE)

    claim = "(v) Flat accrual's cross-subsidies closely match Theorem 1"
    measure = f"In year {run.closure // 2}, what a contribution buys over the theorem's in stock, less 1, at each age"
    gaps = (1 + estimate(run["profit_flat"], "profit_by_age")) / (1 + stock.gain.values) - 1
    yield Claim(claim, measure, gaps, rule.CLOSE)

    measure = "The last year's assets over the year before's, for six designs in each sampled scenario"
    yield Claim("(vi) Nothing is left at the end", measure, run["sample"].left_over, rule.Identity())

    yield Claim("(vii) A separate R codebase gives the same results", "We do not have that code.")

    claim = "(viii) The steady state and the annuity match a spreadsheet"
    gaps = run["constant"].example_replacement.sel(scheme=["flat", "dc_annuity"])[:, 0] / _spreadsheet(run) - 1
    yield Claim(claim, "First pensions, against a recursion for one member", gaps, rule.Identity())

    claim = "(viii) They also match Theorem 1"
    measure = "All in stock in a constant economy, the flat first pension over a pot's, against the benefit ratio"
    fund, pot = (run[part].example_replacement.values[0] for part in ("flat_in_stock", "pooled_in_stock"))
    yield Claim(claim, measure, fund / pot / stock.benefit_ratio - 1, rule.Identity())

    claim = "(ix) All in stock, profits match Theorem 1"
    interest, cpi = float(economy.long_term().stock) - 1, economy.cpi_growth
    free, pinned = (
        estimate(run[part], "profit") - theorem.gain(run.career, interest, (1 + cpi) * (1 + h) - 1)
        for part, h in (("profit_in_stock", scheme.target), ("profit_pinned", floor_on_h(scheme, cpi)))
    )
    reading = "h is constant, as the theorem assumes, with the cap on the floor", pinned
    yield Claim(claim, "The gap at every age and year", free, rule.Zero(), reading=reading)


def _spreadsheet(run: Evidence) -> np.ndarray:
    """Follow one member to their first replacement ratio in a constant economy, under flat accrual and DC + annuity."""
    scheme, economy, generation = run.setup.scheme, run.setup.economy, run.setup.run.generation
    saver = DCAnnuity()
    contribution_rate = float(run.design("flat", "constant").contribution_rate)
    cpi = 1 + economy.cpi_growth
    pension = pot = 0.0
    for years_left in range(min(run.career, generation + 1), 0, -1):
        is_open = generation + 1 - years_left < run.closure
        salary = is_open * (1 + economy.wage_growth) ** (1 - years_left)
        in_stock = min(years_left / -saver.taper_start, 1)
        pension += salary * (scheme.accrual_rate or PAPER_ACCRUAL_RATE)
        pension *= cpi * (1 + scheme.target)
        pot += salary * contribution_rate
        pot *= 1 + in_stock * economy.stock_growth + (1 - in_stock) * economy.bond_growth
    annuity = run.alive @ (cpi / (1 + economy.bond_growth)) ** np.arange(len(run.alive))
    return np.array([pension, pot / (annuity * (1 + saver.annuity_charge))]) / cpi


_UNCHECKED = {
    "§1, §4.1, §6 What other studies found, and why it differs": "It needs their models.",
    "§1, §2.1, §3.3, §3.4, appendix D: The law, the Royal Mail plan's terms and the industry's views": (
        "They are facts about the world, not results of a model."
    ),
    "§2.1 A bonus moves every pension alike, so it smooths nothing": "That is the bonus's definition.",
    "§2.2 Flat accrual's h varies even in a constant economy, and tends to a limit": (
        "It needs a fund that starts off its steady state. The paper's starts on it, as check (i) shows."
    ),
    "§2.2 An early leaver has overpaid, and a late joiner costs the others a little": (
        "The paper's workforce has neither. The profits by age in section 4.2 are the nearest test."
    ),
    "§2.3 Discounting by age would raise dynamic accrual's cross-subsidies": "cdcjax has no such design.",
    "§3.3 The Royal Mail plan's increases should average over CPI": "It needs that plan's members and other benefits.",
    "§4.1 Theorem 1's gain tends to zero as the return nears indexation, and its benefit ratio is 1 there and at wage "
    "growth": "It is algebra, with no output to test.",
    "§4.2 Employers must pay much, or the young would not join": "Members make no choices in the model.",
    "§4.2, §4.3 The confidence intervals are barely perceptible": "It describes the paper's own figures.",
    "§4.2.1, §7 Stock less bond growth is about 3.5%; 1% a year for 55 years is 73%": (
        "They are arithmetic on inputs, with no output to test."
    ),
    "§4.3 A small-noise limit would justify the formula price": "It is a conjecture about a proof.",
    "§4.3.1 Black-Scholes prices would be fairer in an incomplete market; refitting would improve them": (
        "Such a market has no one price to judge by, and the paper offers the refit as an idea, with no result."
    ),
    "§5.2 With finitely many members, h grows volatile at the end": "The paper's model, run here, has infinitely many.",
    "§5.3, §7, §9 The median is the better measure; a line search is better; advice on what to tell members": (
        "They are judgements."
    ),
    "Appendix B: The unmodified generator gives many early cuts": "Its parameters are unpublished.",
}
"""The claims that no output can test, each with the reason."""

_SECTIONS = {
    _contracts: STAND_IN,
    _assumptions: LIKE_FOR_LIKE,
    _theorem: ITSELF,
    _flat_accrual: LIKE_FOR_LIKE,
    _other_designs: LIKE_FOR_LIKE,
    _prices: LIKE_FOR_LIKE,
    _increases: STAND_IN,
    _one_generation: STAND_IN,
    _generations: STAND_IN,
    _projections: STAND_IN,
    _pensions_in_payment: STAND_IN,
    _targets: STAND_IN,
    _surprises: STAND_IN,
}
"""The body of the paper, with what each section's verdicts compare unless a claim says otherwise."""


def scorecard(run: Evidence) -> xr.Dataset:
    """Judge every claim. The result has the fields of `Row` along `claim`, and the rules in words as an attribute."""
    settings = run.setup.run
    with np.errstate(divide="ignore", invalid="ignore"):  # A figure that is undefined is shown as such, and differs.
        rows = [claim.judge(settings, STAND_IN, "finding") for claim in _key_findings(run)]
        for section, comparison in _SECTIONS.items():
            rows += [claim.judge(settings, comparison) for claim in section(run)]
        rows += [claim.judge(settings, LIKE_FOR_LIKE, "check") for claim in _checks(run)]
    rows += [Claim(*entry).judge(settings, kind="unchecked") for entry in _UNCHECKED.items()]
    variables = {name: ("claim", [getattr(row, name) for row in rows]) for name in rule.Row._fields}
    return xr.Dataset(variables, attrs={"rules": f"{rule.CONVENTION} {run.groups_in_words}"})
