"""Which design is best, allowing for risk? Run it with: python experiments/ranking.py

It ranks the paper's designs and collective drawdown in three economies, and writes ranking.png to the current folder.
"""

import warnings

import pandas as pd
import xarray as xr

import cdcjax

GENERATION = 60
ECONOMIES = {"Black-Scholes": cdcjax.BlackScholes(), "uk_var": cdcjax.UKVar(), "uk_curve": cdcjax.UKCurve()}


def column(part: xr.Dataset, name: str) -> pd.Series:
    """In per cent. A figure that has no reliable error has a star in its place."""
    values, errors = (100 * part[name + end].to_series() for end in ("", "_se"))
    is_few = errors.isna()
    return pd.Series(
        {
            key: f"{values[key]:.1f} *" if is_few[key] else f"{values[key]:.2f} ± {errors[key]:.2f}"
            for key in values.index
        }
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # The tables mark what the warnings would say.
    for words, economy in ECONOMIES.items():
        result = cdcjax.run("welfare", cdcjax.CollectiveDrawdown(), economy, generation=GENERATION, progress=False)
        chosen = result.sel(generation=GENERATION)
        columns = {"Median": column(chosen, "median_lifetime_replacement")}
        for aversion in chosen.risk_aversion.values:
            columns[f"Risk aversion {aversion:g}"] = column(chosen.sel(risk_aversion=aversion), "certainty_equivalent")
        print(f"{words}\n{pd.DataFrame(columns).to_string()}\n", flush=True)
        if "fair_bound" in result:
            cdcjax.plot(result).savefig("ranking.png", dpi=150)
