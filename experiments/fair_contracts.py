"""What does smoothing cost, once it is fairly priced? Run it with: python experiments/fair_contracts.py

It prints the tables of docs/theory/fair-contracts.md, and writes fair_contracts.png and fair_contracts.nc to the
current folder. Give it that .nc file to print and draw again without running. ± is one standard error.
"""

import dataclasses
import itertools
import sys

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import PercentFormatter

import cdcjax

ECONOMY = cdcjax.BlackScholes()
GENERATION, YEAR, RISK_AVERSION = 60, 50, 3
OTHER_INCOMES = {"No other income": 0.0, "State Pension": 0.3}
BLOCKS, BATCH = 100, 10_000
"""Errors come from equal blocks of the scenarios, which run a batch at a time to save memory."""
SIX = {
    "Flat accrual": cdcjax.FlatScheme,
    "Dynamic accrual": cdcjax.DynamicScheme,
    "Market-priced": cdcjax.MarketPricedScheme,
    "Solidarity": cdcjax.SolidarityScheme,
    "Pooled annuity": cdcjax.PooledAnnuity,
    "Collective drawdown": cdcjax.CollectiveDrawdown,
}
CAPS = (-0.02, 0.0, 0.02, 0.10)
"""The first is on the floor, which pins h."""
EQUITY_SCALES = (0.6, 0.8, 1.15)
"""Multiples of the market-priced fund's usual share in equities, which stops at 100%."""
RETIRED_EQUITIES = (0.0, 0.1, 0.2, 0.5, 0.65, 0.8)
"""The pooled annuity's shares in equities in retirement, besides its usual 33%."""
AVERSIONS = (1.5, 2.0, 5.0)
"""Those that collective drawdown is solved for, besides its usual 3."""
LEVELLED = "Unsmoothed, with the pooled annuity's growth"
STEPS = {
    "Investment": (LEVELLED, "Pooled annuity"),
    "Growth in payment": ("Twin of Market-priced", LEVELLED),
    "Smoothing": ("Market-priced", "Twin of Market-priced"),
    "Market-priced less the pooled annuity": ("Market-priced", "Pooled annuity"),
    "Market-priced less dynamic accrual": ("Market-priced", "Dynamic accrual"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Unsmoothed(cdcjax.DynamicScheme):
    """h is fixed, so each year's whole gain or loss goes to every pension at once. Dynamic accrual is then fair."""

    fixed_indexation: float = 0.0

    def increase(self, valuation):
        return self.fixed_indexation, valuation.assets / valuation.liability(self.fixed_indexation)


def moments(scheme, members: cdcjax.Members, shocks: np.ndarray) -> xr.Dataset:
    """Each block of scenarios' means for the chosen generation, with years weighted by the chance of being alive."""
    batches = []
    for first in range(0, len(shocks), BATCH):
        found = cdcjax.project(scheme, ECONOMY, members, shocks[first : first + BATCH], generation=GENERATION)
        if found.converged is not None and not np.all(found.converged):
            raise cdcjax.NumericalError(f"A valuation did not converge under {scheme}.")
        batches.append((np.asarray(found.replacement), np.asarray(found.risky_share)[:, GENERATION].copy()))
    pensions, equities = map(np.concatenate, zip(*batches, strict=True))

    ages = members.retirement_age + np.arange(pensions.shape[1] - 1)
    alive = np.cumprod([1, *members.mortality.survival(ages, members.retirement_age, 0)])
    changes = np.diff(np.log(pensions))
    in_pounds = np.exp(changes) * (1 + ECONOMY.cpi_growth) - 1
    # At the paper's floor a pension slips by 0.04% a year, which is not counted as a fall.
    yearly = {"growth": changes, "square": changes**2, "falls": in_pounds < -0.001, "deep_falls": in_pounds < -0.1}
    by_scenario = {name: np.average(values, axis=1, weights=alive[1:]) for name, values in yearly.items()}
    for name, income in OTHER_INCOMES.items():
        by_scenario[name] = np.average((pensions + income) ** (1 - RISK_AVERSION), axis=1, weights=alive)
    long_run = changes[:, :20].sum(axis=1)
    by_scenario |= {"long_growth": long_run, "long_square": long_run**2, "equities": equities}
    return xr.Dataset({name: ("block", part.reshape(BLOCKS, -1).mean(axis=1)) for name, part in by_scenario.items()})


def pensions_in_payment(members: cdcjax.Members, scenarios: int, caps=CAPS, equity_scales=EQUITY_SCALES) -> xr.Dataset:
    """The moments of the six designs, of their variants, and of each market-priced fund's unsmoothed twin."""
    usual = cdcjax.simulate(cdcjax.DynamicScheme(), ECONOMY, members, scenarios=2, progress=False)
    rate, shares = float(usual.contribution_rate), usual.risky_share.sel(decile=0.5).values

    def terms(scale: float) -> dict:
        return {"contribution_rate": rate, "risky_shares": tuple(np.clip(scale * shares, 0, 1).tolist())}

    designs = {name: kind() for name, kind in SIX.items()}
    designs |= {f"Pooled {share}": cdcjax.PooledAnnuity(final_risky_share=share) for share in RETIRED_EQUITIES}
    designs |= {f"Drawdown {at}": cdcjax.CollectiveDrawdown(risk_aversion=at) for at in AVERSIONS}
    designs |= {f"Cap {cap}": cdcjax.MarketPricedScheme(cap=cap, target=min(cap, 0.0), **terms(1)) for cap in caps}
    designs |= {f"Equities {scale}": cdcjax.MarketPricedScheme(**terms(scale)) for scale in equity_scales}

    with jax.enable_x64(True):
        shocks = np.asarray(cdcjax.draw_shocks(ECONOMY, members, scenarios=scenarios))
        found = {name: moments(scheme, members, shocks) for name, scheme in designs.items()}

        def twin(name: str, scale: float) -> xr.Dataset:
            """An unsmoothed fund whose pensions grow as fast as this design's. Its h adds log(1 + h) to every year."""
            at_zero = moments(Unsmoothed(**terms(scale)), members, shocks) if scale != 1 else level
            indexation = float(np.expm1((found[name].growth - at_zero.growth).mean()))
            return moments(Unsmoothed(fixed_indexation=indexation, **terms(scale)), members, shocks)

        level = moments(Unsmoothed(**terms(1)), members, shocks)
        scales = dict.fromkeys(["Market-priced", *(f"Cap {cap}" for cap in caps)], 1.0)
        scales |= {f"Equities {scale}": scale for scale in equity_scales}
        found |= {f"Twin of {name}": twin(name, scale) for name, scale in scales.items()}
        found[LEVELLED] = twin("Pooled annuity", 1.0)
    return xr.concat(found.values(), pd.Index(list(found), name="design", dtype=object))


def lifetime_values(members: cdcjax.Members, scenarios: int) -> xr.Dataset:
    """Each generation's pensions less its contributions at market prices, over those contributions."""
    run = {"scenarios": scenarios, "sampling": "sobol", "progress": False}
    found = xr.concat(
        [cdcjax.run("lifetime_value", kind(), ECONOMY, members, **run) for kind in SIX.values()], "scheme"
    ).assign_coords(scheme=list(SIX))
    return found[["lifetime_value", "lifetime_value_se"]] / found.contributions


def mispricing(outer: int, inner: int) -> xr.Dataset:
    """The root mean square profit on one year's contribution, over ages and scenarios, for the designs that accrue."""
    rows = {}
    for name in list(SIX)[:3]:
        found = cdcjax.run("nested", SIX[name](), ECONOMY, year=YEAR, outer=outer, inner=inner, progress=False)
        # Sampling noise adds its variance to a mean square, so that is taken off.
        squares = (found.profit**2 - found.profit_se**2).mean("age")
        root = float(np.sqrt(squares.mean().clip(0)))
        error = float(squares.std(ddof=1)) / np.sqrt(outer) / (2 * root) if root else np.nan
        rows[name] = {"mispricing": root, "mispricing_se": error}
    return pd.DataFrame(rows).T.rename_axis("accruing").to_xarray()


def figures(means: xr.Dataset) -> xr.Dataset:
    """The measures of smoothness, and the certainty equivalents, from the means of the moments."""
    return means[["equities", "growth", "falls", "deep_falls"]].assign(
        yearly_spread=np.sqrt((means.square - means.growth**2).clip(0)),
        long_spread=np.sqrt((means.long_square - means.long_growth**2).clip(0)),
        **{name: means[name] ** (1 / (1 - RISK_AVERSION)) - income for name, income in OTHER_INCOMES.items()},
    )


def estimated(results: xr.Dataset, design: str, less: str | None = None) -> dict[str, str]:
    """A design's figures in per cent, or its paired leads over another. Errors are the jackknife's, over the blocks."""

    def of(means: xr.Dataset) -> xr.Dataset:
        own = figures(means.sel(design=design, drop=True))
        return 100 * (own if less is None else own - figures(means.sel(design=less, drop=True)))

    blocks = results.drop_dims(["generation", "accruing"], errors="ignore")
    values = of(blocks.mean("block"))
    errors = of((blocks.sum("block") - blocks) / (BLOCKS - 1)).std("block") * np.sqrt(BLOCKS - 1)
    return {name: f"{float(values[name]):.2f} ± {float(errors[name]):.2f}" for name in values}


def table(results: xr.Dataset, rows: dict[str, tuple[str, ...]]) -> pd.DataFrame:
    """Each row names one design, or two for the first less the second."""
    return pd.DataFrame({label: estimated(results, *designs) for label, designs in rows.items()}).T


def tables(results: xr.Dataset) -> dict[str, pd.DataFrame]:
    def shown(part: xr.Dataset, name: str) -> pd.Series:
        values, errors = (100 * part[name + end].to_series() for end in ("", "_se"))
        return values.map("{:.2f}".format) + errors.map(" ± {:.2f}".format)

    fairness = {f"Generation {at}": shown(results.sel(generation=at), "lifetime_value") for at in (0, 20, 40, 60, 120)}
    fairness[f"Mispricing in year {YEAR}"] = shown(results, "mispricing")
    designs = results.design.values.tolist()
    twins = {name: (name, f"Twin of {name}") for name in designs if f"Twin of {name}" in designs}
    found = {
        "Fairness": pd.DataFrame(fairness).loc[list(SIX)].fillna("-"),
        "Smoothness and welfare": table(results, {name: (name,) for name in designs}),
        "Smoothing: each fund less its twin": table(results, twins),
        "From the pooled annuity to market prices": table(results, STEPS),
    }
    pairs = {f"{one} less {other}": (one, other) for one, other in itertools.combinations(SIX, 2)}
    return found | {"Leads": table(results, pairs)[list(OTHER_INCOMES)]}


def draw(results: xr.Dataset) -> plt.Figure:
    figure, panels = plt.subplots(1, 3, figsize=(12, 4.8), layout="constrained")
    colours = dict(zip(SIX, ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555", "#E69F00"), strict=True))
    markers = dict(zip(SIX, "sDo^vP", strict=True))

    for name, colour in colours.items():
        value, error = (results[f"lifetime_value{end}"].sel(scheme=name) for end in ("", "_se"))
        panels[0].plot(value.generation, value, color=colour, marker=markers[name], markevery=20)
        panels[0].fill_between(value.generation, value - 2 * error, value + 2 * error, color=colour, alpha=0.2, lw=0)
    panels[0].set(title="Fairness", xlabel="Generation", ylabel="Lifetime value, over contributions", ylim=(-0.5, 0.5))

    found = figures(results.mean("block"))
    designs = found.design.values.tolist()

    def family(start: str, usual: str) -> xr.Dataset:
        return found.sel(design=[usual, *(name for name in designs if name.startswith(start))]).sortby("yearly_spread")

    curves = {
        "Market-priced, with other caps": (family("Cap", "Market-priced"), "Market-priced", ":"),
        "Market-priced, with more or less in equities": (family("Equities", "Market-priced"), "Market-priced", "-"),
        "Pooled annuity, with more or less in equities": (family("Pooled 0", "Pooled annuity"), "Pooled annuity", "-"),
        "Drawdown, for other risk aversions": (family("Drawdown", "Collective drawdown"), "Collective drawdown", "-"),
    }
    titles = "Welfare with no other income", "Welfare with a State Pension"
    for axes, income, title in zip(panels[1:], OTHER_INCOMES, titles, strict=True):
        for name, colour in colours.items():
            point = found.sel(design=name)
            axes.plot(point.yearly_spread, point[income], markers[name], color=colour, ms=9, label=name, zorder=3)
        twin = found.sel(design="Twin of Market-priced")
        hollow = {"color": colours["Market-priced"], "ms": 9, "mfc": "white", "mew": 1.5}
        axes.plot(twin.yearly_spread, twin[income], "o", label="Market-priced, unsmoothed twin", **hollow)
        for label, (points, name, dashes) in curves.items():
            axes.plot(points.yearly_spread, points[income], dashes, color=colours[name], marker=".", label=label)
        axes.set(title=title, xlabel="Yearly real change, standard deviation")
        axes.set(ylabel="Certainty equivalent, over final salary")
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.xaxis.set_major_locator(plt.MultipleLocator(0.05))
        axes.yaxis.set_major_locator(plt.MultipleLocator(0.02))
    for axes in panels:
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E6E6E6")
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


if __name__ == "__main__":
    if len(sys.argv) > 1:
        results = xr.load_dataset(sys.argv[1])
    else:
        members = cdcjax.Members()
        results = xr.merge(
            [pensions_in_payment(members, 50_000), lifetime_values(members, 2**16), mispricing(200, 2000)]
        )
        results.to_netcdf("fair_contracts.nc")
    for title, rows in tables(results).items():
        print(f"{title}\n{rows.to_string()}\n")
    draw(results).savefig("fair_contracts.png", dpi=120)
