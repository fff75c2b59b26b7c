"""Certainty equivalents beside a plain comparison, and the solving and learning of collective drawdown's policy."""

import cdcjax
from cdcjax.analysis.setup import Run, Setup, build
from measure import Bench, timed


def welfare(bench: Bench) -> None:
    """Whole commands for the paper's six designs, on a second run."""
    for economy in ("uk_var", "black_scholes"):
        seconds = []
        for study in ("compare", "welfare"):
            bench.cost(f"study={study} economy={economy} scenarios=240")
            seconds.append(bench.cost(f"study={study} economy={economy}").seconds)
        bench.report(f"study=welfare, {economy}", seconds[1], f"{seconds[1] / seconds[0]:.2f} of study=compare")


def policy(bench: Bench) -> None:
    setup = Setup(cdcjax.CollectiveDrawdown(), cdcjax.BlackScholes(), cdcjax.Members(), Run())
    build(setup.having(scheme=cdcjax.PooledAnnuity()))  # It reads the life table.
    bench.report("Solving the drawdown policy, with compiling", timed(lambda: build(setup)))
    bench.report("Solving it again", timed(lambda: build(setup)))
    learning = "study=design study.problem=policy scheme=collective_drawdown economy=uk_curve out=learned"
    bench.command("Learning a policy in uk_curve, first run", learning, cold=True)
    result = cdcjax.load(bench.scratch / "learned")
    print(f"It gains {float(result.gain):.2%} ± {100 * float(result.gain_se):.2f} of the certainty equivalent.")
