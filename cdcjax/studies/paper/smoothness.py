"""The claims of section 6 about how roughly pensions and their projections move."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from cdcjax.engine.statistics import mean_of
from cdcjax.studies.paper import verdicts as words
from cdcjax.studies.paper.evidence import COLLECTIVE, NAMES, PAIR, Evidence, root_ratio, squares
from cdcjax.studies.paper.verdicts import Figure, Row, about, claim_row, figure_row


def _slope(years: xr.Dataset) -> Figure:
    """Regress the change in projected benefit on the excess return, through the origin.

    Each scenario counts as one observation.
    """
    products, squared = (
        mean_of((years.excess_return * years[name]).sum("age"), "random")
        for name in ("projected_benefit_change", "excess_return")
    )
    ratio = products / squared
    return Figure(ratio.value, ratio.standard_error)


def before_retirement(evidence: Evidence) -> Iterator[Row]:
    measure = "The root mean square yearly change in the projected lifetime pension over DC's, less 1"
    for name in PAIR:
        claim = f"§6 Projections are very similar in roughness to DC's, {name} accrual"
        yield claim_row(claim, f"{measure}, up to retirement", words.CLOSE, evidence.rougher(name, "dc_annuity"))
    yield claim_row(
        "§6 DC's projection is smoother in the final working years",
        f"{measure}, in the last quarter of a career",
        words.MORE,
        {name: evidence.rougher(name, "dc_annuity", evidence.last) for name in PAIR},
    )
    young, old = (_slope(evidence.working_years("dynamic", ages)) for ages in (evidence.first, evidence.last))
    claim = "§6 Change in projected benefit per unit of excess return,"
    measure = "Dynamic accrual, in the {} quarter of a career."
    stated = about("slightly over 1", 1, words.SLIGHTLY_MORE)
    yield figure_row(f"{claim} when young", stated, young, measure.format("first"))
    yield figure_row(f"{claim} when oldest", about("about 0.5", 0.5), old, measure.format("last"))
    yield claim_row(
        "§2.1, §6 Projections move less near retirement than far from it",
        "That slope in the last quarter of a career over the first, less 1",
        words.LESS,
        {
            name: _slope(evidence.working_years(name, evidence.last)).over(
                _slope(evidence.working_years(name, evidence.first)), less=1
            )
            for name in PAIR
        },
    )
    years = {name: evidence.working_years(name) for name in PAIR}
    yield claim_row(
        "§6 There is some smoothing before retirement, but it is modest",
        "That slope over a whole career, less 1",
        words.Range(words.MUCH_LESS.high, 0),
        {name: _slope(part).over(Figure(1), less=1) for name, part in years.items()},
    )
    yield claim_row(
        "§6 Nominal benefits vary much more smoothly than projected ones",
        "The root mean square real yearly change in the first over the second, less 1",
        words.MUCH_LESS,
        {
            name: root_ratio(squares(part, "accrued_benefit_change"), squares(part, "projected_benefit_change"), less=1)
            for name, part in years.items()
        },
    )


def in_retirement(evidence: Evidence) -> Iterator[Row]:
    funds = {NAMES[name]: evidence.design(name, "sample") for name in COLLECTIVE}
    changes = {name: fund.squared_change.values for name, fund in funds.items()}
    rough = {name: root_ratio(values, np.ones_like(values)) for name, values in changes.items()}
    measure = "The root mean square real yearly change in a pension"
    yield claim_row(
        "Abstract, §9 Flat and dynamic accrual smooth pensions in retirement",
        f"{measure} over the volatility of the fund's stock holding, less 1",
        words.LESS,
        {name: rough[name].over(Figure(float(funds[name].stock_risk)), less=1) for name in PAIR},
    )
    smoothest, *_, roughest = sorted(changes.values(), key=np.mean)
    yield claim_row(
        "§6 The collective designs smooth pensions to a similar degree",
        f"{measure}: the roughest design's over the smoothest's, less 1",
        words.ABOUT,
        root_ratio(roughest, smoothest, less=1),
    )
    pooled = evidence.design("pooled_annuity", "sample").squared_change.values
    yield claim_row(
        "§6 Their pensions are smoother than the pooled annuity's",
        f"{measure} over the pooled annuity's, less 1",
        words.LESS,
        {name: root_ratio(values, pooled, less=1) for name, values in changes.items()},
    )
    widths = {NAMES[name]: evidence.fan_width(name) for name in COLLECTIVE}
    yield claim_row(
        "§6 Risk increases significantly in retirement",
        "log(ninth decile / first decile) at the last age over the first, less 1",
        words.MARKEDLY_MORE,
        {name: width[-1] / width[0] - 1 for name, width in widths.items()},
    )
