"""Whole commands at their usual sizes, each in a process of its own."""

import numpy as np

import cdcjax
import large_scheme
from measure import RELEASE, ROOT, Bench
from workloads import REAL


def _beside_release(bench: Bench, name: str, arguments: str, *, warm_up: str | None = None) -> None:
    """Time a first run, or with `warm_up` a second one, after a run with those keys has compiled its programs."""
    costs = []
    for tree in (bench.checkout(RELEASE), ROOT):
        if warm_up is not None:
            bench.cost(f"{arguments} {warm_up}", cold=True, tree=tree)
        costs.append(bench.cost(arguments, cold=warm_up is None, tree=tree))
    old, new = costs
    ratio = f"{new.seconds / old.seconds:.2f} of {RELEASE}'s {old.seconds:.1f} s"
    bench.report(name, new.seconds, f"peak {new.gigabytes:.2f} GB, {ratio}")


def main_job(bench: Bench) -> None:
    _beside_release(bench, "The bare command, second run", "", warm_up="scenarios=240")
    sobol = "sampling=sobol scenarios=16384"
    _beside_release(bench, f"{sobol}, second run", sobol, warm_up="scenarios=240")


def real_simulations(bench: Bench) -> None:
    for scheme in ("multi_employer", "single_employer"):
        arguments = f"config={REAL / scheme}.yaml study=simulate scenarios=100000"
        _beside_release(bench, f"{scheme}, simulate, second run", arguments, warm_up="scenarios=64")


def real_first_runs(bench: Bench) -> None:
    for scheme in ("multi_employer", "single_employer"):
        for study in ("valuation", "employers"):
            arguments = f"config={REAL / scheme}.yaml study={study} scenarios=200"
            _beside_release(bench, f"{scheme}, {study}, first run", arguments)


def continuity(bench: Bench) -> None:
    """The target for a second run is 10 Y."""
    costs = "scheme.costs={fixed:200000,per_member:30,wind_up:1500000}"
    for scheme in ("multi_employer", "single_employer"):
        arguments = f"config={REAL / scheme}.yaml study=continuity scenarios=10000 {costs}"
        bench.command(f"{scheme}, continuity, first run", arguments, cold=True)
        bench.command(f"{scheme}, continuity, second run", arguments)


def analysis_of_change(bench: Bench) -> None:
    """The target is twice a valuation, whether or not the programs have been compiled."""
    cases = {"The real scheme": (f"config={REAL / 'multi_employer.yaml'}", f"config={REAL / 'second_year.yaml'}")}
    large_scheme.write_members(path := bench.scratch / "two_years.csv", 130_000)
    large = f"scheme.dependant_share=0.5 scheme.cut_years=3 members.path={path} members.assets=1.04e10"
    cases["130,000 members"] = f"{large} members.date=2025-03-31", f"{large} members.date=2026-03-31"
    for number, (name, (first, second)) in enumerate(cases.items()):
        previous = bench.scratch / f"last_year_{number}"
        bench.cost(f"{first} study=valuation out={previous}")
        seconds = [
            [bench.cost(f"{second} study=valuation {keys}", cold=cold).seconds for cold in (True, False)]
            for keys in ("", f"study.previous={previous}")
        ]
        for run, alone, both in zip(("first", "second"), *seconds, strict=True):
            bench.report(f"{name}, analysis of change, {run} run", both, f"{both / alone:.2f} x a valuation")


def long_studies(bench: Bench) -> None:
    for study in ("pooling", "sensitivity", "nested", "design study.problem=optimise"):
        _beside_release(bench, f"study={study}, first run", f"study={study}")


def paper(bench: Bench) -> None:
    bench.command("study=paper, first run", "study=paper study.parts=parts", cold=True)


def large_files(bench: Bench) -> None:
    for size in (130_000, 1_300_000):
        large_scheme.write_members(path := bench.scratch / f"members_{size}.csv", size)
        members = f"members.path={path} members.date=2025-03-31 members.assets={80_000 * size}"
        arguments = f"study=valuation scheme.dependant_share=0.5 scheme.cut_years=3 {members}"
        _beside_release(bench, f"A valuation of {size:,} members, second run", arguments, warm_up="")


def statements(bench: Bench) -> None:
    """The target is 40 Y and 2 GB."""
    large_scheme.write_members(path := bench.scratch / "members.csv", 130_000)
    members = f"members.path={path} members.date=2025-03-31 members.assets={80_000 * 130_000}"
    arguments = f"study=valuation scheme.dependant_share=0.5 scheme.cut_years=3 {members} out=statements overwrite=true"
    bench.cost(arguments)
    bench.command("Statements for 130,000 members", f"{arguments} study.statements=true")
    bench.command("The same, over earlier ones", f"{arguments} study.statements=true")


def sobol_errors(_: Bench) -> None:
    """A random sample's errors fall as the root of its size, so a small one stands for the bare command."""
    sample = 16_384
    errors = [
        cdcjax.compare(scenarios=sample, sampling=way).median_lifetime_replacement_se for way in ("sobol", "random")
    ]
    ratios = errors[0] / (errors[1] * (sample / 100_000) ** 0.5)
    print(
        f"With {sample:,} Sobol points, the six medians' errors over the bare command's: {np.round(ratios.values, 2)}"
    )
