"""The terms of art that reports use, each explained where it first appears."""

import re

TERMS = {
    "±": "One standard error: the doubt that comes from using a sample of scenarios. The true figure for these "
    "assumptions is within two errors 19 times in 20. It does not cover doubt about the assumptions.",
    "Scenario": "One possible future for markets, prices and pay.",
    "Median": "The middle outcome. Half of the scenarios are higher, and half lower.",
    "Worst in ten": "The level that one scenario in ten falls below. Another one in ten is over the best in ten.",
    "Points": "Percentage points. From 30% to 32% is 2 points.",
    "Generation": "The members who retire in the same year.",
    "Replacement": "A pension as a share of the member's last salary, after inflation. The lifetime figure is its "
    "average over retirement, weighted by the chance of being alive.",
    "As earned": "For the years that the member pays in, which are not those of a full career.",
    "Scaled to a full career": "What the pension would be at the same rate for each year, had the member paid in from "
    "the entry age to retirement. Those with fewer years get less.",
    "Accrual": "The yearly pension that a year's contribution buys, as a share of that year's pay.",
    "Flat accrual": "Every age earns the same pension for a year's contribution.",
    "Dynamic accrual": "A contribution buys pension at its price on that year's valuation, so the young get more.",
    "Age-based accrual": "The pension earned falls with age, on a scale that is fixed in advance.",
    "Calibrated accrual": "A contribution buys pension at a price fitted to its market value.",
    "DC": "Defined contribution: each member has a pot of their own. With an annuity, it buys an insured pension.",
    "Pooled annuity": "Each member has a pot, and those of the dead are shared among their generation's survivors.",
    "CDC": "Collective defined contribution: members share one fund, and pensions move so that it stays in balance.",
    "Cut": "A fall in pensions in pounds, made when the fund cannot afford to hold them level. An increase that is "
    "less than inflation is not a cut.",
    "1-in-20 total cut": "All the cuts in that time, taken together, are deeper than this in one scenario in twenty.",
    "Bonus": "A one-off rise in every pension, made when the fund can afford more than its cap on increases.",
    "CPI": "The consumer prices index. A real figure is one after inflation by it.",
    "Real yield": "The return over inflation that index-linked bonds promise.",
    "h": "The yearly increase over inflation that the fund's assets can pay on all pensions for life. Each year's "
    "valuation sets it again.",
    "Taper": "The years over which a member's share of the assets moves from growth assets to safer ones.",
    "Decile": "The levels that split the scenarios into ten equal groups.",
    "95% interval": "The range of two standard errors on each side of an estimate.",
    "Log scale": "Equal steps up the axis are equal ratios, so steady growth is a straight line.",
    "Market value": "What it would cost to buy the same uncertain payments in the market.",
    "Instantaneous profit": "The market value of the pension that a contribution buys, over the contribution, less 1.",
    "Cross-subsidy": "Value that passes from some members to others.",
    "Certainty equivalent": "The sure pension that a cautious member would like as much as the uncertain one.",
    "R²": "The share of the variation that a fitted formula explains. 1 is all of it.",
    "FOLDER": "The folder that holds this report.",
    "Year-0 salaries": "The unit of money here: what one new member earns in the first year.",
    "Residual": "What a fitted formula misses.",
}


class Glossary:
    """A glossary that gives out each term's definition once, for the first text that uses it."""

    def __init__(self, own: dict[str, str]) -> None:
        self._left = TERMS | own

    def first_used_in(self, text: str) -> dict[str, str]:
        def pattern(term: str) -> str:
            return rf"(?<!\w){re.escape(term)}(e?s)?(?!\w)" if len(term) > 1 else rf"(?<![\w-]){re.escape(term)}(?!\w)"

        used = [term for term in self._left if re.search(pattern(term), text, re.IGNORECASE * term[1:].islower())]
        return {term: self._left.pop(term) for term in used}
