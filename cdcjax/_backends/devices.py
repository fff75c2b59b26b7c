"""Which devices run a study, and how many scenarios each takes at a time."""

import contextlib
import math
import os

import jax

from cdcjax._backends.cores import usable_cores

CPU_BATCH = 120
"""It stays in cache, and is not a power of two, whose rows would share cache sets."""
_ACCELERATOR_BATCH = 131_072
_HOST_BYTES = 2e9


def use_every_core() -> None:
    """Make each core a JAX device, because XLA does not spread a scan over cores.

    Does nothing once JAX has started, or if the user has set the number of CPU devices.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] <= 0 and "host_platform_device_count" not in flags:
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", usable_cores())


def share_accelerators(processes: int) -> None:
    """Let this many processes use one card. Each would otherwise claim three quarters of its memory as JAX starts.

    Batches are sized to the share. A share that the user has set is left alone.
    """
    if processes > 1 and "XLA_CLIENT_MEM_FRACTION" not in os.environ:
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        os.environ.setdefault("XLA_PYTHON_CLIENT_MEM_FRACTION", f"{0.75 / processes:.4f}")


def batch_for(devices: tuple, count: int, bytes_each: int, asked: int | None) -> int:
    """The scenarios that one device advances together under XLA, out of `count`. Results never depend on it.

    It is held to the sample and to half the memory. Sizes come in steps, so that similar samples share a program.
    """
    is_cpu = devices[0].platform == "cpu"
    memory = _HOST_BYTES / len(devices) if is_cpu else (devices[0].memory_stats() or {}).get("bytes_limit", 8e9) / 2
    wanted = asked or (CPU_BATCH if is_cpu else _ACCELERATOR_BATCH)
    largest = min(wanted, max(CPU_BATCH, int(memory // bytes_each)))
    if largest <= CPU_BATCH:
        return largest
    each = count / len(devices)
    even = each / math.ceil(each / largest)
    step = max(CPU_BATCH if is_cpu else 128, 2 ** int(math.log2(max(even, 1)) - 5))
    return min(largest, step * math.ceil(even / step))


def describe_devices() -> str:
    """Such as "2 x cpu"."""
    return f"{jax.local_device_count()} x {jax.local_devices()[0].device_kind}"
