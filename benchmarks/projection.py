"""`cdcjax.project` as users call it, directly and under their own `jit` and `grad`, beside the last release."""

import json
import os
import subprocess
import sys
import time

from measure import RELEASE, ROOT, Bench

_CASES = [
    ("FlatScheme", "BlackScholes", 200),
    ("DynamicScheme", "BlackScholes", 200),
    ("FlatScheme", "UKVar", 200),
]


def project(bench: Bench) -> None:
    for case in _CASES:
        old, new = (_in_tree(tree, case) for tree in (bench.checkout(RELEASE), ROOT))
        for way, seconds in new.items():
            name = f"project, {way}: {case[0]}, {case[1]}, {case[2]:,}"
            bench.report(name, seconds, f"{1000 * seconds:.0f} ms, {seconds / old[way]:.2f} of {RELEASE}'s")


def _in_tree(tree, case: tuple) -> dict[str, float]:
    words = [sys.executable, __file__, *map(str, case)]
    return json.loads(subprocess.check_output(words, env=os.environ | {"PYTHONPATH": str(tree)}, cwd=tree))


def _main(scheme_name: str, economy_name: str, scenarios: str) -> None:
    import jax

    import cdcjax

    jax.config.update("jax_enable_x64", True)
    scheme, economy, members = getattr(cdcjax, scheme_name)(), getattr(cdcjax, economy_name)(), cdcjax.Members()
    shocks = cdcjax.draw_shocks(economy, members, scenarios=int(scenarios))

    def projected(scheme, shocks):
        return cdcjax.project(scheme, economy, members, shocks)

    def least_time(function) -> float:
        times = []
        for _ in range(5):
            start = time.perf_counter()
            jax.block_until_ready(function(scheme, shocks))
            times.append(time.perf_counter() - start)
        return min(times)

    gradient = jax.grad(lambda scheme, shocks: projected(scheme, shocks).lifetime_replacement[:, 60].mean())
    ways = {"direct": projected, "jit": jax.jit(projected), "grad": jax.jit(gradient)}
    print(json.dumps({way: least_time(function) for way, function in ways.items()}))


if __name__ == "__main__":
    _main(*sys.argv[1:])
