"""Market prices: time, and error against the paper's plain samples."""

import functools

import cdcjax
from measure import Bench, timed


def once_compiled(study: str, scheme, small: dict, **settings):
    """A study's time and result, after a small run has compiled it."""
    cdcjax.run(study, scheme, progress=False, **settings | small)
    results = []
    return timed(lambda: results.append(cdcjax.run(study, scheme, progress=False, **settings))), results[0]


def pricing(bench: Bench) -> None:
    dynamic = cdcjax.DynamicScheme()
    plain, weighted = (cdcjax.run("nested", dynamic, inner=2000, method=method) for method in ("plain", "weighted"))
    gain = (plain.market_price_se**2).sum("scenario") / (weighted.market_price_se**2).sum("scenario")
    print(f"Variance per path, plain over weighted, at ages 25, 45, 64: {gain.sel(age=[25, 45, 64]).values.round()}")

    capped = cdcjax.DynamicScheme(cap=0.02)
    seconds, table = once_compiled("nested", capped, {"inner": 4}, inner=2000)
    plain = cdcjax.run("nested", capped, inner=2000, method="plain")
    errors = [((run.market_price_se / run.market_price) ** 2).mean("scenario") ** 0.5 for run in (table, plain)]
    worst = float((errors[0] / errors[1]).max()) * (50_000 / 2000) ** 0.5
    bench.report("Table 2, 50 x 2,000 weighted paths", seconds, f"errors at most {worst:.2f} of the paper's")

    for scheme in (cdcjax.FlatScheme(), cdcjax.AgeBasedScheme(), dynamic, cdcjax.CalibratedScheme()):
        seconds, surface = once_compiled("profit", scheme, {"scenarios": 240})
        ratio = surface.profit_se / cdcjax.run("profit", scheme, method="plain", branches=1200).profit_se / 1200**0.5
        errors = (
            f"{ratio.max() * 20_000**0.5:.2f} of 20,000 plain; year 50, {ratio[50].max() * 100_000**0.5:.2f} of 100,000"
        )
        bench.report(f"Profit surface, {scheme.name}", seconds, f"errors at most {errors}")


def market_priced(bench: Bench) -> None:
    for economy, most in ((cdcjax.BlackScholes(), 5), (cdcjax.UKCurve(), 30)):
        simulate = functools.partial(cdcjax.simulate, economy=economy, progress=False)
        priced = cdcjax.MarketPricedScheme()
        simulate(cdcjax.MarketPricedScheme(cap=0.04), scenarios=2)  # Another contract compiles the same programs.
        solving = timed(functools.partial(simulate, priced, scenarios=2))
        bench.report(f"Solving market prices, {economy.name}", solving, f"the target is {most} Y")
        dynamic, seconds = (timed(functools.partial(simulate, one), 3) for one in (cdcjax.DynamicScheme(), priced))
        against = f"{seconds / dynamic:.2f} of dynamic accrual, and the target is 1.5"
        bench.report(f"Simulating at market prices, {economy.name}", seconds, against)
