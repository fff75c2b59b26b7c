"""A valuation's discount rates and market, as tables and in words. Older results have none of them."""

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import each
from cdcjax.reporting.formats import percent
from cdcjax.reporting.view import settings_of, table, year_name
from cdcjax.studies.valuation.curve_view import EQUIVALENT_RATES, curve_findings, curve_notes

RATES = {
    "discount_rate": "Single equivalent discount rate",
    "expected_stock_return": "Expected return on stock",
    "expected_bond_return": "Expected return on bonds",
    "real_yield": "Real yield today, before charges",
    "cpi_growth": "Inflation in the year just ended",
    "long_term_cpi_growth": "Long-term inflation",
}
_WITH_CURVE = {
    RATES["expected_stock_return"]: "Expected return on stock in the first year, after charges",
    RATES["expected_bond_return"]: "Expected return on bonds in the first year, after charges",
    RATES["real_yield"]: "Ten-year real yield today, before charges",
}


def basis_headline(result: xr.Dataset) -> pd.DataFrame:
    rows = {words: percent(result[name]) for name, words in RATES.items() if result[name].notnull()}
    if "spot_yield" in result:
        rows = {_WITH_CURVE.get(words, words): rate for words, rate in rows.items()}
        rows["Margin of stock over bonds"] = percent(result.growth_margin)
    elif "discount_rate_by_year" in result:
        rates = result.discount_rate_by_year
        for year in sorted({*range(0, len(rates), 20), len(rates) - 1}):
            rows[f"Discount rate in {year_name(result, year)}"] = percent(rates[year])
    else:
        rows |= _by_age(result.discount_rate_by_age, "Discount rate")
    return pd.DataFrame({"A year": rows}, dtype=object)


def _by_age(rates: xr.DataArray, name: str) -> dict[str, str]:
    return {
        f"{name} {ages}" + f" ({kind})" * (rates.sizes["type"] > 1): rate
        for kind, by_age in each(rates, "type")
        for ages, rate in _ends_of_glide_path(by_age.dropna("age")).items()
    }


def _ends_of_glide_path(rates: xr.DataArray) -> dict[str, str]:
    moves = abs(rates.diff("age", label="lower")) > 1e-12
    if not moves.any():
        return {"at every age": percent(rates[0])}
    moving_ages = moves.age.values[moves.values]
    return {
        f"up to age {moving_ages[0]}": percent(rates[0]),
        f"from age {moving_ages[-1] + 1}": percent(rates[-1]),
    }


def strategy_headline(result: xr.Dataset) -> pd.DataFrame:
    shares = result.planned_risky_share
    if "discount_year" in shares.dims:
        years = sorted({*range(0, len(shares), 10), len(shares) - 1})
        rows = {f"In {year_name(result, year)}": percent(shares[year], digits=1) for year in years}
    else:
        rows = _by_age(shares, "Members")
    return pd.DataFrame({"Share in stock": rows}, dtype=object)


def strategy_table(result: xr.Dataset) -> pd.DataFrame:
    shares = result.planned_risky_share
    if "discount_year" in shares.dims:
        shares = shares.rename(discount_year="year")
    elif not any(result.type.values):
        shares = shares.squeeze("type", drop=True)
    return table(shares.to_dataset(name="risky_share"), ["risky_share"], percent=True).dropna()


def discount_table(result: xr.Dataset) -> pd.DataFrame:
    if "spot_yield" in result:
        rates = result[list(EQUIVALENT_RATES)]
        rates = rates if any(result.type.values) else rates.squeeze("type", drop=True)
        return table(rates, EQUIVALENT_RATES, percent=True).dropna()
    if "discount_rate_by_year" in result:
        rates = result.discount_rate_by_year.rename(discount_year="year")
    else:
        rates = result.discount_rate_by_age
        rates = rates if any(result.type.values) else rates.squeeze("type", drop=True)
    return table(rates.to_dataset(name="discount_rate"), ["discount_rate"], percent=True).dropna()


def basis_findings(result: xr.Dataset) -> list[str]:
    settings = settings_of(result)
    found = []
    if "spot_yield" in result:
        found += curve_findings(result)
    elif "discount_rate" in result and result.discount_rate.notnull():
        found.append(
            "The pensions are discounted at expected returns, which come to a single rate of "
            f"{percent(result.discount_rate)} a year, with long-term inflation of "
            f"{percent(result.long_term_cpi_growth)}."
        )
    if "risky_shares" in settings["scheme"] and settings["scheme"]["risky_shares"] is None:
        found.append(
            "This fund's share in stock is planned by year, for a fund that closes after "
            f"{settings['members']['closure_year']} years. So its discount rates, and these results, depend on "
            "members.closure_year. To set the plan yourself, give scheme.risky_shares."
        )
    return found


def basis_notes(result: xr.Dataset) -> list[str]:
    if "discount_rate" not in result:
        return []
    if "spot_yield" in result:
        return curve_notes(result)
    if "discount_rate_by_year" in result:
        rule = "Each year is discounted at the expected return on the whole fund's planned strategy."
    else:
        rule = (
            "Each year is discounted at the expected return for the member's age on the glide path, which counts from "
            "their own retirement age."
        )
    notes = [f"{rule} Rates include inflation, and are after any charge on assets. See tables/discount_rates.csv."]
    if settings_of(result)["economy"]["name"] == "file":
        notes.append(
            "The scenario file starts in year 1, so none of its returns or yields is in this valuation. Today's yield "
            "and inflation are those that study=simulate starts from: economy.start_real_yield and "
            "economy.start_cpi_growth, or else the long-term rates."
        )
    return notes
