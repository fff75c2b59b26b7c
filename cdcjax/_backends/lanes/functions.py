"""Give each loop of an LLVM function a function of its own, which all equal loops share.

LLVM's time grows as the square of a function's length, so many short functions compile far sooner than one long one.
"""

import re
from typing import NamedTuple


class Loop(NamedTuple):
    """Lines that are entered only at the top and left only at the bottom, and whose own names nothing else uses."""

    lines: range
    names: set[str]


class Names(NamedTuple):
    """What each name stands for."""

    types: dict[str, str]
    """The type of each value. Labels have none."""
    cells: dict[str, str]
    """The type that each cell holds. A cell is a variable, which LLVM turns into a register."""
    buffers: dict[str, int]
    """The offset of each buffer in the workspace."""


def separated(head: str, lines: list[str], loops: list[Loop], names: Names) -> list[str]:
    """The function with this head and these lines, followed by those that it calls in place of its loops."""
    functions: dict[str, str] = {}
    main = []
    done = 0
    for place, loop in enumerate(loops):
        body = "\n".join(lines[loop.lines.start : loop.lines.stop])
        main += [*lines[done : loop.lines.start], *_call(f"%call{place}", body, loop.names, names, functions)]
        done = loop.lines.stop
    text = "\n".join([*main, *lines[done:], "ret void"])
    used = _used(text)
    buffers = [_buffer(name, names.buffers[name]) for name in used if name in names.buffers]
    own = [f"define void {head} #0 {{", *_cells(used, names), *buffers, text, "}"]
    return own + [definition.replace("@loop", function) for definition, function in functions.items()]


def _call(label: str, body: str, own: set[str], names: Names, functions: dict[str, str]) -> list[str]:
    """The lines that call a loop, whose definition joins `functions` if it is new.

    The caller's cells are passed in and returned by value, so that both sides keep them in registers.
    """
    used = _used(body)
    given = [name for name in used if name not in own or name in names.buffers]
    shared = [name for name in given if name in names.cells]
    result = "{" + ", ".join(names.cells[name] for name in shared) + "}"
    before, arguments, parameters = [], [], []
    for name in given:
        kind = names.cells.get(name) or names.types[name]
        argument = f"{label}.{name[1:]}"
        if name in names.cells:
            before.append(f"{argument} = load {kind}, ptr {name}")
        elif name in names.buffers:
            before.append(_buffer(argument, names.buffers[name]))
        else:
            argument = name
        arguments.append(f"{kind} {argument}")
        parameters.append(f"{kind} {name}{'.in' * (name in names.cells)}")

    entering, leaving, after = [], [], []
    returned = "poison"
    for place, cell in enumerate(shared):
        kind = names.cells[cell]
        entering.append(f"store {kind} {cell}.in, ptr {cell}")
        leaving.append(f"{cell}.out = load {kind}, ptr {cell}")
        leaving.append(f"{cell}.all = insertvalue {result} {returned}, {kind} {cell}.out, {place}")
        returned = f"{cell}.all"
        after.append(f"{label}.out{place} = extractvalue {result} {label}, {place}")
        after.append(f"store {kind} {label}.out{place}, ptr {cell}")

    head = f"define internal fastcc {result} @loop({', '.join(parameters)}) #0 {{"
    text = "\n".join([head, *_cells(used, names), *entering, body, *leaving, f"ret {result} {returned}", "}"])
    # Names are numbered afresh, so that equal loops have equal text.
    fresh = {name[1:]: f"v{place}" for place, name in enumerate(used)}
    text = re.sub(r"(?<=[%\n])v\d+", lambda found: fresh[found[0]], text)
    function = functions.setdefault(text, f"@loop{len(functions)}")
    return [*before, f"{label} = call fastcc {result} {function}({', '.join(arguments)})", *after]


def _used(text: str) -> list[str]:
    """The names in some code, in order of first appearance."""
    return list(dict.fromkeys(re.findall(r"%v\d+", text)))


def _cells(used: list[str], names: Names) -> list[str]:
    return [f"{name} = alloca {names.cells[name]}, align 64" for name in used if name in names.cells]


def _buffer(name: str, offset: int) -> str:
    return f"{name} = getelementptr inbounds i8, ptr %workspace, i64 {offset}"
