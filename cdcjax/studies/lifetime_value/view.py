"""The view of `lifetime_value`."""

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, INTERVALS, Chart
from cdcjax.reporting.prices.generations import (
    by_basis,
    charges_words,
    fund_and_types,
    generation_findings,
    generation_panel,
    generation_rows,
    priced_summary,
    priced_tables,
)
from cdcjax.reporting.prices.names import SALARIES, money_unit, scheme_name
from cdcjax.reporting.view import View, estimates, has_pounds, money, table


def lifetime_value_chart(result: xr.Dataset, basis: str = "") -> Chart:
    return Chart(
        "lifetime_value",
        f"The market value at the start of each generation's pensions less its contributions{basis}.",
        [lambda axes: generation_panel(result, "lifetime_value", axes)],
        title="Lifetime value by generation",
        reading=f"Generations over zero get more than they pay from now on, and those under it less. {INTERVALS}",
    )


def _rows(result: xr.Dataset) -> pd.DataFrame:
    totals = {kind: money(part, "total_value") for kind, part in fund_and_types(result).items()}
    last = pd.DataFrame(totals, ["All generations"], dtype=object)
    return pd.concat([generation_rows(result, "lifetime_value"), last])


def view(result: xr.Dataset) -> View:
    bases = by_basis(result)
    basis, main = next(iter(bases.items()))
    reach = 1.96 * result.lifetime_value_se
    bounded = result.assign(low_95=result.lifetime_value - reach, high_95=result.lifetime_value + reach)
    columns = ["lifetime_value", "low_95", "high_95", "contributions", "lifetime_value_before_charges"]
    whole = table(bounded, [name for name in columns if name in bounded], pounds=has_pounds(result))
    notes = ["± is one standard error."]
    findings = generation_findings(main, "lifetime_value", f"The market value of pensions less contributions{basis}")
    unit = "" if has_pounds(result) else " year-0 salaries"
    totals = [f"{money(part, 'total_value')}{unit}{words}" for words, part in bases.items()]
    findings.append(f"Over all generations it adds up to {', and '.join(totals)}.")
    if result.generation[0] < 0:
        assets = f" of {money(result, 'opening_assets')}" if "opening_assets" in result else ""
        findings.append(
            f"That total includes the opening assets{assets}, so it is not a gain. Pensions already earned count, but "
            "not the past contributions that paid for them."
        )
        notes.append("The total includes the opening assets. Pensioners are generations under 0.")
    findings.append(charges_words(result))
    return View(
        f"Lifetime value: {DESIGNS[scheme_name(result)]}",
        priced_summary(result, "lifetime_value") | estimates(result, ["opening_assets"]),
        {
            f"Pensions less contributions{words} at market value, in {money_unit(result).lower()}": _rows(part)
            for words, part in bases.items()
        },
        priced_tables(result, "lifetime_value") | {"lifetime_value": whole},
        [lifetime_value_chart(main, basis)],
        notes,
        findings=findings,
        terms=SALARIES,
    )
