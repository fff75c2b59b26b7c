"""What employers cost: many beside one in a simulation, and the study of a large multi-employer scheme."""

from pathlib import Path

import numpy as np
import pandas as pd

import large_scheme
from measure import Bench, Cost


def _write_terms(path: Path, count: int, *, with_workforces: bool) -> list[str]:
    """Employers who all differ. One in ten leaves and, if they bring their own workforces, one in ten joins later."""
    draws = np.random.default_rng(0)
    place = np.arange(count)
    terms = {
        "employer": [f"Employer {number}" for number in place],
        "contribution_rate": draws.uniform(0.06, 0.16, count).round(3),
        "leaves": np.where(place % 10 == 3, draws.integers(21, 60, count), np.nan),
        "entry_age": draws.integers(25, 45, count),
        "leaver_rate": draws.uniform(0, 0.1, count).round(3),
    }
    if with_workforces:
        terms["joins"] = np.where(place % 10 == 7, draws.integers(1, 20, count), 0)
        terms["entrants"] = draws.integers(1, 100, count)
        terms["salary"] = draws.integers(20_000, 50_000, count)
    pd.DataFrame(terms).to_csv(path, index=False)
    return terms["employer"]


def _second_run(bench: Bench, arguments: str, repeats: int = 2) -> Cost:
    bench.cost(f"{arguments} scenarios=240")
    return min(bench.cost(arguments) for _ in range(repeats))


def employers(bench: Bench) -> None:
    for count in (1, 500):
        _write_terms(bench.scratch / f"{count}.csv", count, with_workforces=True)
    for design in ("scheme=dynamic", "scheme=dynamic scheme.equivalence=employer scheme.review_years=3"):
        one, many = (_second_run(bench, f"study=simulate {design} members.employers={n}.csv") for n in (1, 500))
        ratio = f"peak {many.gigabytes:.2f} GB, {many.seconds / one.seconds:.2f} of one employer"
        bench.report(f"500 employers, by {'employer' if 'equivalence' in design else 'member'}", many.seconds, ratio)


def employers_study(bench: Bench) -> None:
    names = _write_terms(bench.scratch / "terms.csv", 50, with_workforces=False)
    large_scheme.write_members(path := bench.scratch / "export.csv", 130_000)
    members = pd.read_csv(path)
    members.assign(Employer=np.random.default_rng(1).choice(names, len(members))).to_csv(path, index=False)
    scheme = "scheme=multi_employer members.path=export.csv members.date=2025-03-31 members.assets=1e10"
    study = f"study=employers {scheme} members.employers=terms.csv"
    for economy in ("uk_var", "black_scholes", "uk_curve"):
        bench.cost(f"{study} economy={economy} scenarios=240")
        bench.command(f"study=employers, 130,000 members, {economy}", f"{study} economy={economy} scenarios=10000")
    ranges = f"study=valuation study.ranges=true {scheme} members.employers=terms.csv"
    bench.cost(f"{ranges} scenarios=240")
    bench.command("Their valuation, with ranges", f"{ranges} scenarios=10000")
