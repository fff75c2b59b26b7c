"""The claims of sections 4.3 and 6 about prices in single scenarios: Table 2 and the h-durations."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from cdcjax.analysis.nested import TERMS
from cdcjax.studies.paper import verdicts as words
from cdcjax.studies.paper.evidence import Evidence, root_ratio
from cdcjax.studies.paper.verdicts import Figure, Row, claim_row, figure_row, printed, verdict_row

_TABLE_TWO = {
    "market": ("V", ("-1.952", "0.06808", "26.06", "-0.1597"), "0.9984"),
    "formula": ("V̂", ("-1.412", "0.05855", "72.76", "-1.002"), "1.0000"),
}


def table_two(evidence: Evidence) -> Iterator[Row]:
    """Give one verdict on the whole of Table 2. The paper made it from one run, so one cap must give every figure."""
    stated, low = (_whole_table(evidence.parts[name]) for name in ("nested", "nested_low_cap"))
    yield stated.otherwise("a cap of 2%, not the stated 5%", low)


def table_two_figures(nested: xr.Dataset) -> Iterator[Row]:
    """Compare each printed figure of Table 2 with ours."""
    for kind, (symbol, coefficients, r_squared) in _TABLE_TWO.items():
        for term, text in zip(TERMS, coefficients, strict=True):
            ours = Figure.of(nested.sel(term=term), f"{kind}_coefficients")
            yield figure_row(f"log {symbol}: {term}", printed(text), ours)
        yield figure_row(f"log {symbol}: R²", printed(r_squared), Figure.of(nested, f"{kind}_r2"))


def _whole_table(nested: xr.Dataset) -> Row:
    figures = list(table_two_figures(nested))
    agreeing = sum(figure.verdict == words.REPRODUCED for figure in figures)
    return verdict_row(
        "Table 2. The regressions of log price on age and h",
        f"{agreeing} of {len(figures)} agree",
        agreeing == len(figures),
        "Every coefficient and both R² are within their last digit, and sampling error.",
    )._replace(paper=f"{len(figures)} figures")


def _squares(values: xr.DataArray) -> np.ndarray:
    return (values**2).mean("age", skipna=False).values


def single_scenarios(evidence: Evidence) -> Iterator[Row]:
    nested = evidence.parts["nested"]
    fund = evidence.design("dynamic", "black_scholes_sample")
    profit = _squares(nested.profit)
    residual = _squares(nested.market_residual)
    yield claim_row(
        "Abstract: In any given year, dynamic accrual's cross-subsidies can be large",
        "The root mean square profit in single scenarios",
        words.MARKEDLY_MORE,
        root_ratio(profit, np.ones_like(profit)),
    )
    yield claim_row(
        "§1 One cannot predict which generations will lose",
        "The share of scenarios on the rarer side of zero profit, at each age",
        words.MARKEDLY_MORE,
        np.minimum((nested.profit > 0).mean("scenario"), (nested.profit < 0).mean("scenario")),
    )
    claim = "§4.3 The bounds on h are very likely to be hit"
    yield claim_row(claim, "The chance of missing both until closure", words.ABOUT, 1 - fund.bound_chance)
    yield claim_row(
        "§4.3 Today's h does not set its long-term average",
        "The correlation of h halfway to closure with h at closure",
        words.ABOUT,
        fund.indexation_memory,
    )
    excess = (nested.formula_price / nested.market_price - 1).mean("age").values[np.argsort(nested.indexation.values)]
    quarter = len(excess) // 4
    yield claim_row(
        "§4.3 The formula overprices when h is high, and underprices when it is low",
        "Mean overpricing in the top quarter of scenarios by h, and underpricing in the bottom quarter",
        words.MORE,
        {"high": excess[-quarter:].mean(), "low": -excess[:quarter].mean()},
    )
    market = nested.market_coefficients
    formula = nested.formula_coefficients
    ratios = market / formula - 1
    claim = "§4.3 c_h is lower for the market price than for the formula"
    yield claim_row(claim, "The first over the second, less 1", words.LESS, ratios.sel(term="c_h"))
    yield claim_row(
        "§4.3 Every coefficient has p < 0.1%",
        "Each t-statistic, clustered by scenario",
        words.Range(3.5, np.inf),
        abs(market / nested.market_coefficients_se),
        percent=False,
    )
    yield claim_row(
        "§4.3, §9 The linear model is considerably more accurate than the formula",
        "Its root mean square error over the formula's, less 1",
        words.MUCH_LESS,
        root_ratio(residual, _squares(nested.formula_price / nested.market_price - 1), less=1),
    )
    yield claim_row(
        "§4.3 Age as a category does not significantly reduce the largest residual",
        "Its relative change",
        words.ABOUT,
        nested.market_category_largest_residual / nested.market_largest_residual - 1,
    )
    calibrated = _squares(evidence.parts["nested_calibrated"].profit)
    for claim, base, values, word in (
        ("§4.3.1, §9 Calibrated prices reduce the random pricing errors", "dynamic accrual's", profit, words.LESS),
        ("§4.3.1 Those errors become similar in size to the residuals", "the residuals'", residual, words.ABOUT),
    ):
        measure = f"The root mean square profit in single scenarios over {base}, less 1"
        yield claim_row(claim, measure, word, root_ratio(calibrated, values, less=1))

    durations = nested.mean_market_duration.values
    yield claim_row(
        "§6 The h-duration increases with time to retirement",
        "Its fall at each age, in years, by the regression and by the mean derivative",
        words.MORE,
        {"regression": -market.sel(term="c_xh"), "derivative": -np.diff(durations)},
        percent=False,
    )
    claim = "§6 c_xh is much smaller for the market price than for the formula"
    yield claim_row(claim, "The first's size over the second's, less 1", words.MUCH_LESS, abs(1 + ratios[-1]) - 1)
    by_formula = nested.mean_formula_duration.values
    yield claim_row(
        "§6 The formula significantly overstates smoothing",
        "The youngest's h-duration over the oldest's: the formula's over the market's, less 1",
        words.MARKEDLY_MORE,
        by_formula[0] / by_formula[-1] / (durations[0] / durations[-1]) - 1,
    )
