"""The compiled recursion, with its random numbers and every outcome but no statistics, for 100,000 scenarios."""

import numpy as np

import cdcjax
from cdcjax._backends.jobs import using
from cdcjax.analysis.outcomes import simulate_designs
from cdcjax.analysis.setup import Run, Setup, build
from cdcjax.analysis.summary import observed
from cdcjax.engine.simulate import simulate
from cdcjax.engine.statistics import Paths
from cdcjax.schemes import PAPER_DESIGNS
from cdcjax.studies.sensitivity import Sensitivity, lifetime_replacement
from measure import Bench, timed

SCENARIOS = 100_000
FLAT, DYNAMIC, BLACK_SCHOLES, UK = cdcjax.FlatScheme(), cdcjax.DynamicScheme(), cdcjax.BlackScholes(), cdcjax.UKVar()


def recursion(schemes, economy, members=None, sample=SCENARIOS, **options) -> float:
    """Seconds, scaled up from `sample` scenarios. It is the better of two runs, of which the first compiles."""
    setups = [Setup(scheme, economy, members or cdcjax.Members(), Run(progress=False, **options)) for scheme in schemes]
    models = list(map(build, setups))
    options = {"static": (False, None), "sample": range(sample), "save": Paths(0)}
    with using(setups[0].run.backend):
        seconds = timed(lambda: simulate_designs(models, observed, np.int32(60), **options), 2)
    return seconds * SCENARIOS / sample


def engine(bench: Bench) -> None:
    flat = recursion([FLAT], BLACK_SCHOLES, sample=38_400)
    bench.report("Recursion, flat", flat)
    bench.report("Recursion, dynamic", recursion([DYNAMIC], BLACK_SCHOLES, sample=19_200))
    bench.report("Recursion, flat, float32", recursion([FLAT], BLACK_SCHOLES, sample=38_400, precision="float32"))
    bench.report("Recursion, flat, on XLA", recursion([FLAT], BLACK_SCHOLES, sample=7680, backend="xla"))
    bench.report("Recursion, flat, uk_var, on XLA", recursion([FLAT], UK, sample=3840, backend="xla"))
    for scheme in (FLAT, DYNAMIC):
        bench.report(f"Recursion, {scheme.name}, uk_var", recursion([scheme], UK, sample=7680))
    bench.report(
        "Recursion, six designs, uk_var", recursion([kind() for kind in PAPER_DESIGNS.values()], UK, sample=7680)
    )


def solidarity(bench: Bench) -> None:
    for economy, sample in ((BLACK_SCHOLES, 7680), (cdcjax.UKCurve(), 3840)):
        pooled, shared = (
            recursion([kind()], economy, sample=sample) for kind in (cdcjax.PooledAnnuity, cdcjax.SolidarityScheme)
        )
        bench.report(f"Recursion, solidarity, {economy.name}", shared, f"{shared / pooled:.1f} x the pooled annuity")


def options(bench: Bench) -> None:
    """Each option against the same run with it off."""
    variants = {
        "dependants": ({"dependant_share": 0.5}, {}),
        "systematic longevity": ({}, {"mortality": cdcjax.Mortality(risk=1)}),
        "chance deaths, 2 entrants": ({}, {"deaths": "random", "entrants": 2}),
        "chance deaths, 20,000 entrants": ({}, {"deaths": "random", "entrants": 20_000}),
    }
    for economy, sample in ((UK, 3840), (BLACK_SCHOLES, 7680)):
        for kind in (cdcjax.FlatScheme, cdcjax.DynamicScheme):
            off = recursion([kind()], economy, sample=sample)
            for name, (terms, members) in variants.items():
                seconds = recursion([kind(**terms)], economy, cdcjax.Members(**members), sample)
                bench.report(f"{kind.name}, {economy.name}, {name}", seconds, f"{seconds / off:.1f} x off")


def asset_classes(bench: Bench) -> None:
    """Five risky classes, all of them held, against the stock alone. The target is at most 1.3 times."""
    names = ["stock", "property", "credit", "infrastructure", "private_equity"]
    classes = {
        "assets": {name: {"margin": 0.02, "volatility": 0.1} for name in names[1:]},
        "asset_correlations": {name: dict.fromkeys(names[:place], 0.4) for place, name in enumerate(names)},
    }
    mixes = {"growth_mix": dict.fromkeys(names, 0.2), "matching_mix": {"bonds": 0.7, "credit": 0.3}}
    for economy, sample in ((cdcjax.UKCurve, 3840), (cdcjax.UKVar, 3840), (cdcjax.BlackScholes, 15_360)):
        for kind in (cdcjax.FlatScheme, cdcjax.DynamicScheme):
            one = recursion([kind()], economy(), sample=sample)
            five = recursion([kind(**mixes)], economy(**classes), sample=sample)
            bench.report(f"{kind.name}, {economy.name}, five asset classes", five, f"{five / one:.2f} x one")


def types(bench: Bench) -> None:
    def members(count: int) -> cdcjax.Members:
        return cdcjax.Members(types={f"type {place}": cdcjax.MemberType(salary=1 + place) for place in range(count)})

    for scheme in (FLAT, DYNAMIC):
        times = {count: recursion([scheme], BLACK_SCHOLES, members(count), 7680) for count in (1, 2, 4)}
        for count, seconds in times.items():
            bench.report(f"Recursion, {scheme.name}, {count} member types", seconds, f"{seconds / times[1]:.1f} x one")


def gradient(bench: Bench) -> None:
    """Both sides follow generation 60 to its last pension, so they cover the same years."""
    for economy, scenarios in ((BLACK_SCHOLES, 7680), (UK, 1920)):
        for scheme in (FLAT, DYNAMIC):
            setup = Setup(scheme, economy, cdcjax.Members(), Run(scenarios=scenarios, progress=False))
            forward, both = _forward_and_gradient(setup)
            name = f"Gradient, {scheme.name}, {economy.name}"
            bench.report(name, both * SCENARIOS / scenarios, f"{both / forward:.1f} forward runs")


def _forward_and_gradient(setup: Setup) -> list[float]:
    model, years, generation = build(setup), 115, np.int32(60)
    runs = (
        lambda: simulate(model, lifetime_replacement, generation, years=years),
        lambda: Sensitivity().compute(setup),
    )
    return [timed(run, 2) for run in runs]
