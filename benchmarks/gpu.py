"""Compile the fund for an A100, with no card or driver, and count what one year costs.

It needs JAX's CUDA plugin and NVIDIA's compiler: pip install ".[cuda]". It runs in a process of its own, in which JAX
is told to look for no device.
"""

import math
import os
import re
import subprocess
import sys
import types
from typing import NamedTuple

_MEMORY = 42_298_834_944
_A100 = {
    "cuda_compute_capability": "{ major: 8 }",
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 49_152,
    "shared_memory_per_block_optin": 166_912,
    "shared_memory_per_core": 167_936,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65_535,
    "block_dim_limit_z": 65_535,
    "registers_per_core_limit": 65_536,
    "registers_per_block_limit": 65_536,
    "memory_bandwidth": 1_555_200_000_000,
    "l2_cache_size": 41_943_040,
    "device_memory_size": _MEMORY,
}
_SCENARIOS = 100_000
_COUNTED_BATCH = 28_672
"""Bytes are counted for this many scenarios, so that they can be compared whatever a study's own batch is."""
_SOLVER_STEPS = 5
_BYTES_A_SECOND, _SECONDS_A_LAUNCH, _SECONDS_A_WAIT = 1.3e12, 3e-6, 20e-6
_NO_WORK = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "copy-done", "fusion-done"}


def gpu(_bench) -> None:
    subprocess.run([sys.executable, __file__], env=os.environ | {"JAX_PLATFORMS": "cpu"}, check=True)


class Instruction(NamedTuple):
    size: int
    kind: str
    operands: list[str]
    rest: str


class Cost(NamedTuple):
    launches: float = 0
    waits: float = 0
    """Times that the host must read a result before it can go on."""
    moved: float = 0
    """Bytes read and written."""

    def plus(self, other: "Cost", times: float = 1) -> "Cost":
        return Cost(*(own + times * more for own, more in zip(self, other, strict=True)))


class Compiled:
    """XLA's optimised program, read from its text."""

    def __init__(self, text: str) -> None:
        self._computations: dict[str, dict[str, Instruction]] = {}
        for entry, name, body in re.findall(r"(?ms)^(ENTRY )?%(\S+) \([^\n]*\{$(.*?)^\}", text):
            lines = re.findall(r"(?m)^\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(, .*|)$", body)
            self._computations["entry" if entry else name] = {
                own: Instruction(_bytes(shape), kind, re.findall(r"%([^\s,]+)", operands), rest)
                for own, shape, kind, operands, rest in lines
            }

    def year(self) -> Cost:
        """One step of each loop over the years. A gradient has two."""
        loops = [
            one for one in self._computations["entry"].values() if one.kind == "while" and (_trips(one) or 0) > 100
        ]
        costs = [self._cost(_called(loop, "body")) for loop in loops]
        return Cost(*map(sum, zip(*costs, strict=True)))

    def _cost(self, name: str) -> Cost:
        """A branch counts as its dearer side."""
        instructions, total = self._computations[name], Cost()
        for one in instructions.values():
            if one.kind == "while" and _trips(one):
                total = total.plus(self._cost(_called(one, "body")), _trips(one))
            elif one.kind == "while":
                total = total.plus(self._cost(_called(one, "body")), _SOLVER_STEPS)
                total = total.plus(self._cost(_called(one, "condition")).plus(Cost(waits=1)), _SOLVER_STEPS + 1)
            elif one.kind == "conditional":
                branches = re.findall(r"%([^\s,}]+)", one.rest.split("metadata")[0])
                total = total.plus(max(map(self._cost, branches))).plus(Cost(waits=1))
            elif one.kind not in _NO_WORK:
                total = total.plus(Cost(launches=1, moved=self._moved(one, instructions)))
        return total

    def _moved(self, one: Instruction, neighbours: dict[str, Instruction]) -> int:
        """Each array counts once. Of one that is only sliced, or updated in place, only that part counts."""
        if not one.kind.startswith("fusion"):
            return one.size + sum(neighbours[name].size for name in set(one.operands))
        fused = self._computations[_called(one, "calls")]

        def read(name: str) -> int:
            amount = 0
            for user, step in fused.items():
                is_source = step.operands[:1] == [name]
                if name not in step.operands or (is_source and step.kind == "dynamic-update-slice"):
                    continue
                is_part = is_source and step.kind in ("slice", "dynamic-slice")
                amount += read(user) if step.kind == "bitcast" else step.size if is_part else fused[name].size
            return min(amount, fused[name].size)

        updates = [step for step in fused.values() if step.kind == "dynamic-update-slice"]
        written = one.size - sum(step.size - fused[step.operands[1]].size for step in updates)
        return max(written, 0) + sum(read(name) for name, step in fused.items() if step.kind == "parameter")


def _bytes(shape: str) -> int:
    arrays = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shape)
    return sum(int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", sizes))) for bits, sizes in arrays)


def _called(one: Instruction, role: str) -> str:
    return re.search(rf"{role}=%([^\s,]+)", one.rest)[1]


def _trips(loop: Instruction) -> int | None:
    known = re.search(r'known_trip_count":\{"n":"(\d+)', loop.rest)
    return known and int(known[1])


def _main() -> None:
    import jax
    import numpy as np
    from jax.experimental import topologies

    import cdcjax
    from cdcjax._backends import devices, on_xla
    from cdcjax.engine import simulate

    fields = " ".join(f"{key}{':' * (not isinstance(value, str))} {value}" for key, value in _A100.items())
    described = f'platform_name: "CUDA" device_description_str: "NVIDIA A100-SXM4-40GB" gpu_device_info {{ {fields} }}'
    try:
        card = tuple(topologies.get_topology_desc(platform="cuda", target_config=described, topology="1x1x1").devices)
    except Exception as error:
        print(f'The GPU section needs pip install ".[cuda]". JAX said: {error}')
        return
    memory = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 0.75 * _MEMORY})

    class Caught(Exception):
        """It carries the job that a study was about to run."""

    def catch(job, _sample, *, bytes_each, **_):
        raise Caught(job, bytes_each)

    def report(name: str, years: int, *study) -> None:
        try:
            cdcjax.run(*study)
        except Caught as caught:
            job, bytes_each = caught.args
        batch = devices.batch_for((memory,), _SCENARIOS, bytes_each, None)
        shared, split = on_xla.shardings(card)
        arguments = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), leaf.dtype, sharding=shared), job.arguments
        )
        with jax.enable_x64(True):
            numbers = jax.ShapeDtypeStruct((1, batch), np.int64, sharding=split)
            program = (
                on_xla.on_each_device(job.task, job.static, card).lower(arguments, (numbers, (None, None))).compile()
            )
        year, used = Compiled(program.as_text()).year(), program.memory_analysis()
        seconds = year.moved / _BYTES_A_SECOND + year.launches * _SECONDS_A_LAUNCH + year.waits * _SECONDS_A_WAIT
        print(
            f"{name:<28}{year.launches:6.0f} launches,{year.waits:3.0f} waits and "
            f"{year.moved / batch * _COUNTED_BATCH / 1e9:5.2f} GB a year for {_COUNTED_BATCH:,} scenarios. Batches of "
            f"{batch:,} take {(used.temp_size_in_bytes + used.output_size_in_bytes) / 1e9:.1f} GB. "
            f"An estimated {seconds * years * math.ceil(_SCENARIOS / batch):.1f} s for {_SCENARIOS:,}.",
            flush=True,
        )

    simulate.run_job = catch
    report("Flat, Black-Scholes", 193, "simulate", cdcjax.FlatScheme(), cdcjax.BlackScholes())
    report("Flat, uk_var", 193, "simulate", cdcjax.FlatScheme(), cdcjax.UKVar())
    if "flat" in sys.argv:
        return
    report("Dynamic, uk_var", 193, "simulate", cdcjax.DynamicScheme(), cdcjax.UKVar())
    report("Gradient, dynamic, uk_var", 115, "sensitivity", cdcjax.DynamicScheme(), cdcjax.UKVar())


if __name__ == "__main__":
    _main()
