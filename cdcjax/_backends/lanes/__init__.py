"""A small compiler from StableHLO to machine code, which runs a program once in each of a processor's vector lanes.

It knows nothing of pensions. `graph` reads the program, and `allowed` lists what it may hold. `blocks`, `arrays` and
`scalars` turn it into LLVM's language with `writer` and `functions`, and `machine` compiles and calls it.
"""

from cdcjax._backends.lanes.graph import Unsupported
from cdcjax._backends.lanes.machine import Call, Kernel, Processor, compile_module, this_processor

__all__ = ["Call", "Kernel", "Processor", "Unsupported", "compile_module", "this_processor"]
