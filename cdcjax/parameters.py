"""How a setting is declared, checked and described, and how a class of settings becomes a pytree that JAX can trace.

A setting is declared once, as a dataclass field with a docstring that gives its meaning:

    cap: float = setting(0.05, rate(-0.25, 0.5), "Cap on yearly increases", source="3.3")
    \"""The highest real increase that the fund may award.\"""

Validation, analysis/config.py and the report's table of assumptions read that declaration as they run. `help()`
shows it, and `make docs` writes conf/ and the manual's reference from it. Links in it start from docs/reference/.

JAX is imported only inside the functions that need it, so that reports can read declarations without loading it.
"""

import ast
import collections
import contextlib
import dataclasses
import datetime
import functools
import hashlib
import inspect
import itertools
import math
import os
import posixpath
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import numpy as np

from cdcjax.errors import suggestion

T = TypeVar("T")
Check = Callable[[str, Any], Iterator[str]]
"""Given a setting's key and value, it yields a message for each thing that is wrong."""

_FILE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xml", ".xlsx", ".xlsm", ".xls", ".parquet")

_UNIT_NAMES = {"years": "years", "pounds": "£"} | dict.fromkeys(("rate", "accrual", "improvement"), "fraction")
_LINK = re.compile(r"\[([^]]+)\]\(([^)#]+)[^)]*\)")

SECTIONS: dict[str, Iterable[type]] = {}
"""The classes that declare the keys of each section, such as "scheme". The top level is the section ""."""


class About(NamedTuple):
    """What people are told about a setting."""

    label: str = ""
    """Its name in reports. Without one, they spell out its key."""
    unit: str = ""
    """One of `UNITS` in reporting/assumptions.py, which says how reports write its values."""
    allows: str = ""
    """Its range, in words."""
    source: str = ""
    """Where its default comes from, such as a section of the paper. Without one, the default is our choice."""
    null: str = "Not set"
    """What reports write for a value of None."""
    words: Mapping[str, str] = {}
    """What reports write for each option, where its own name will not do."""
    main: bool = False
    """Whether reports list it even at its default."""
    silent: bool = False
    """Whether reports leave it out even when it is changed, because it is no assumption of the model."""

    @property
    def range(self) -> str:
        """Its range and its unit, as in "0 to 1 (fraction)"."""
        return self.allows + (f" ({_UNIT_NAMES[self.unit]})" if self.unit in _UNIT_NAMES else "")


class Fallback(float):
    """A default that gives way to what an input file states. The command writes it as null."""


def setting(default: Any, check: Check | None = None, label: str = "", *, static: bool = False, **about: Any) -> Any:
    """Declare a dataclass field as a setting.

    Args:
        default: Its value if none is given.
        check: What it allows, such as `rate(0, 1)`. This also gives its range and unit, unless `about` does. A key
            with no check is only described here, and is checked and saved by the code that reads it.
        label: Its name in reports.
        static: Whether it fixes shapes or control flow, so that JAX compiles again when it changes.
        about: Any other fields of `About`.
    """
    described = _about(check)._replace(label=label, **about)
    metadata = {"about": described, "static": static} | ({"check": check} if check else {})
    if isinstance(default, dict):
        return dataclasses.field(default_factory=default.copy, hash=False, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def section(name: str) -> Callable[[type[T]], type[T]]:
    """Mark a class whose settings, with those of its subclasses, have the keys `name.FIELD`."""

    def mark(kind: type[T]) -> type[T]:
        SECTIONS[name] = [*SECTIONS.get(name, ()), kind]
        return kind

    return mark


def declaration(key: str) -> About | None:
    """What is declared for a key such as "scheme.cap", by the first class of its section that has it.

    Classes that declare the same key must agree on what reports write for it.
    """
    prefix, _, name = key.rpartition(".")
    for kind in _with_subclasses(SECTIONS.get(prefix, ())):
        field = vars(kind).get("__dataclass_fields__", {}).get(name)
        if field and "about" in field.metadata:
            return field.metadata["about"]
    return None


def _with_subclasses(kinds: Iterable[type]) -> Iterator[type]:
    for kind in kinds:
        yield kind
        yield from _with_subclasses(kind.__subclasses__())


def with_default(parent: Any, name: str, default: Any, *, source: str = "") -> Any:
    """A parent class's setting, with another default and that default's source."""
    metadata = parent.__dataclass_fields__[name].metadata
    return dataclasses.field(default=default, metadata=metadata | {"about": metadata["about"]._replace(source=source)})


class Explanation(NamedTuple):
    """All that is declared about one field of one class."""

    name: str
    default: Any
    """`dataclasses.MISSING` if it has none."""
    about: About | None
    """None if the field is not a setting."""
    meaning: str
    """Its docstring, in Markdown."""


def explanations(kind: Any) -> list[Explanation]:
    """The public fields of a dataclass or a named tuple. What a field does not declare comes from a parent's."""

    def explanation(name: str, default: Any) -> Explanation:
        fields = (vars(parent).get("__dataclass_fields__", {}).get(name) for parent in kind.__mro__)
        about = next((field.metadata["about"] for field in fields if field and "about" in field.metadata), None)
        meanings = (_field_docstrings(parent).get(name) for parent in kind.__mro__)
        return Explanation(name, default, about, next(filter(None, meanings), ""))

    if not dataclasses.is_dataclass(kind):
        return [explanation(name, dataclasses.MISSING) for name in getattr(kind, "_fields", ())]
    return [explanation(field.name, _default(field)) for field in dataclasses.fields(kind) if field.name[0] != "_"]


def _default(field: dataclasses.Field) -> Any:
    return field.default_factory() if callable(field.default_factory) else field.default


@functools.cache
def _field_docstrings(kind: type) -> dict[str, str]:
    """The docstring under each of a class's own fields. Python does not keep these, so they come from its source."""
    body: list[Any] = []
    with contextlib.suppress(OSError, TypeError, SyntaxError):  # A class that was typed at a prompt has no source.
        body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body  # type: ignore[attr-defined]
    return {
        ast.unparse(field.target): " ".join(str(after.value.value).split())
        for field, after in itertools.pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
    }


def without_links(meaning: str) -> str:
    """A docstring as plain text. Its links become their words, and a last sentence names their pages."""
    pages = dict.fromkeys(posixpath.normpath(f"docs/reference/{page}") for _, page in _LINK.findall(meaning))
    return _LINK.sub(r"\1", meaning) + (f" See {' and '.join(pages)}." if pages else "")


def in_python(field: Explanation) -> tuple[str, str, str]:
    """A field's default, range and meaning, in Python's spelling and not the command's. Any may be empty."""
    default = field.default
    if dataclasses.is_dataclass(default) and not isinstance(default, type):
        written = f"{type(default).__name__}()"
    else:
        written = "" if default is dataclasses.MISSING else textwrap.shorten(repr(default), 200)
    allows = field.about.range.replace("true, false", "True, False") if field.about else ""
    return written, allows, re.sub(r"\b[Nn]ull\b", "None", field.meaning)


class _Help:
    """A class's docstring, followed by its fields. They are looked up only when someone reads `__doc__`."""

    def __init__(self, docstring: str) -> None:
        self.docstring = docstring

    def __get__(self, _: Any, kind: type) -> str:
        # `dataclass` reads `__doc__` as it makes a class, just before it sets `__match_args__`.
        if "__dataclass_fields__" in vars(kind) and "__match_args__" not in vars(kind):
            return self.docstring
        lines = [inspect.cleandoc(self.docstring), "", "Fields:"]
        for field in explanations(kind):
            default, allows, meaning = in_python(field)
            lines.append(f"    {field.name}" + f" = {default}" * bool(default) + f"    [{allows}]" * bool(allows))
            words = without_links(meaning) or (field.about.label if field.about else "")
            lines += [f"        {line}" for line in textwrap.wrap(words, 104, break_on_hyphens=False)]
        return "\n".join(lines)


def explained(kind: type[T]) -> type[T]:
    """Let `help()` explain each field of a dataclass or a named tuple."""
    own = vars(kind).get("__doc__") or f"A subclass of `{kind.__bases__[0].__name__}`."
    kind.__doc__ = own if isinstance(own, _Help) else _Help(own)  # type: ignore[assignment]
    return kind


class Explained:
    """`help()` explains the fields of every class that derives from this, a user's own included."""

    def __init_subclass__(cls) -> None:
        explained(cls)


class Traceable(Explained):
    """Every dataclass that derives from this is a pytree, a user's own included."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _register(cls)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def parameters(cls: type[T]) -> type[T]:
    """Make a frozen, keyword-only dataclass of settings.

    Nothing is checked on construction, because gradients come back in objects of the same class.
    """
    return dataclasses.dataclass(frozen=True, kw_only=True)(cls)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def pytree(cls: type[T]) -> type[T]:
    """Make a frozen dataclass of arrays that JAX can trace."""
    _register(cls)
    return dataclasses.dataclass(frozen=True)(cls)


def is_static(field: dataclasses.Field) -> bool:
    """Whether a field is fixed when a program is compiled. A user's words and switches cannot be traced."""
    return field.metadata.get("static", isinstance(field.default, str | bool))


def _register(cls: Any) -> None:
    """Not with `register_dataclass`, under which two classes with the same fields have equal structures.

    JAX's cache would then, now and again, run one economy's compiled program for another.
    """
    import jax

    @functools.cache
    def names(static: bool) -> list[str]:
        return [field.name for field in dataclasses.fields(cls) if is_static(field) == static]

    def child(holder: Any, name: str) -> Any:
        """JAX sorts a plain dictionary's keys. A setting keeps its own order, which counts for asset classes."""
        value = getattr(holder, name)
        is_setting = "check" in cls.__dataclass_fields__[name].metadata and isinstance(value, Mapping)
        return collections.OrderedDict(value) if is_setting else value

    def flatten(holder: Any) -> tuple[list[tuple[Any, Any]], tuple]:
        children = [(jax.tree_util.GetAttrKey(name), child(holder, name)) for name in names(False)]
        return children, tuple(getattr(holder, name) for name in names(True))

    def rebuild(static: tuple, children: Any) -> Any:
        return cls(**dict(zip(names(True) + names(False), (*static, *children), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten, rebuild)


def _about(check: Check | None) -> About:
    return getattr(check, "about", About())


def _allows(values: str, unit: str = "") -> Callable[[Check], Check]:
    """Let a check describe its own range and unit."""

    def mark(check: Check) -> Check:
        check.about = About(allows=values, unit=unit)  # type: ignore[attr-defined]
        return check

    return mark


def _built_on(check: Check, values: str) -> Callable[[Check], Check]:
    """The same for a check that is built on another, whose range takes the place of {} in `values`."""
    return _allows(values.format(_about(check).allows), _about(check).unit)


def number(low: float, high: float, *, fraction: bool = False, optional: bool = False) -> Check:
    """A real number from `low` to `high`. A `fraction` is a rate that people may type as a percentage."""
    import jax

    @_allows(f"{low:,g} to {high:,g}", "rate" if fraction else "")
    def check(key: str, value: Any) -> Iterator[str]:
        if (value is None and optional) or isinstance(value, jax.core.Tracer):
            return
        allowed = f"a number from {low:g} to {high:g}" + (", or null" if optional else "")
        if isinstance(value, jax.Array | np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
            hint = " Rates are fractions: write 0.05 for 5%." if fraction else ""
            yield f"{key}={value!r} is not a number. Give {allowed}.{hint}"
        elif not low <= float(value) <= high:
            percent = float(value) / 100
            typed_percent = fraction and low <= percent <= high and abs(percent) >= 0.001
            hint = f" Rates are fractions: for {value:g}% write {percent:g}." if typed_percent else ""
            yield f"{key}={value:g} is out of range. Give {allowed}.{hint}"

    return check


def rate(low: float, high: float, *, optional: bool = False) -> Check:
    """A rate or a share, written as a fraction."""
    return number(low, high, fraction=True, optional=optional)


def whole(low: int, high: int, *, optional: bool = False) -> Check:
    """A whole number from `low` to `high`."""

    @_allows(f"{low:,} to {high:,}")
    def check(key: str, value: Any) -> Iterator[str]:
        if value is None and optional:
            return
        if isinstance(value, bool) or not isinstance(value, Integral):
            yield f"{key}={value!r} is not a whole number. Give one from {low:,} to {high:,}."
        elif not low <= int(value) <= high:
            yield f"{key}={value} is out of range. Give a whole number from {low:,} to {high:,}."

    return check


def choice(*options: str) -> Check:
    """One of a few words."""

    @_allows(", ".join(f"`{option}`" for option in options))
    def check(key: str, value: Any) -> Iterator[str]:
        if value not in options:
            yield f"{key}={value} is not an option. {suggestion(str(value), options)}"

    return check


@_allows("true, false")
def flag(key: str, value: Any) -> Iterator[str]:
    """True or false."""
    if not isinstance(value, bool):
        yield f"{key}={value!r} must be true or false."


@_allows("Text")
def optional_text(key: str, value: Any) -> Iterator[str]:
    """A name or a path, or nothing."""
    if value is not None and (isinstance(value, bool) or not isinstance(value, str | int | os.PathLike)):
        yield f"{key}={value!r} must be text, or null."


@_allows("A file, or a list")
def optional_files(key: str, value: Any) -> Iterator[str]:
    """A path, several paths, or nothing."""
    for path in value if isinstance(value, list | tuple) and value and None not in value else [value]:
        yield from optional_text(key, path)


@_allows("A map")
def optional_map(key: str, value: Any) -> Iterator[str]:
    """A map, or nothing. Whatever reads it checks what is in it."""
    if value is not None and not isinstance(value, Mapping):
        yield f"{key}={value!r} must be a map, as in {{name: value}}, or null."


def array(shape: tuple[int, ...], each: Check) -> Check:
    """Nested lists of the given shape."""

    @_built_on(each, " × ".join(map(str, shape)) + " values, each {}")
    def check(key: str, value: Any) -> Iterator[str]:
        if not shape:
            yield from each(key, value)
        elif isinstance(value, str) or not np.iterable(value) or len(items := list(value)) != shape[0]:
            yield f"{key}={value!r} must be a list of {shape[0]} {'lists' if shape[1:] else 'numbers'}."
        else:
            for index, item in enumerate(items):
                yield from array(shape[1:], each)(f"{key}[{index}]", item)

    return check


def optional(check: Check) -> Check:
    """Whatever `check` allows, or None."""
    return _built_on(check, "{}")(lambda key, value: iter(()) if value is None else check(key, value))


def numbers(each: Check, fewest: int, most: int) -> Check:
    """A list of any length within limits."""

    @_built_on(each, f"{fewest} to {most} values, each {{}}")
    def check(key: str, value: Any) -> Iterator[str]:
        if isinstance(value, str) or not np.iterable(value) or not fewest <= len(items := list(value)) <= most:
            yield f"{key}={value!r} must be a list of {fewest} to {most} values. Write it in brackets, as in [a,b]."
        else:
            yield from (problem for index, item in enumerate(items) for problem in each(f"{key}[{index}]", item))

    return check


def by_age(each: Check, *, optional: bool = False) -> Check:
    """One number for all ages, or numbers at chosen ages."""

    @_built_on(each, "{}, or by age")
    def check(key: str, value: Any) -> Iterator[str]:
        if not isinstance(value, Mapping):
            yield from () if value is None and optional else each(key, value)
        elif not value or not all(str(age).isdecimal() and int(age) <= 120 for age in value):
            yield f"{key}={value!r} must give a value for whole ages, as in {{25:1,45:1.4}}."
        else:
            yield from (problem for age, item in value.items() for problem in each(f"{key}.{age}", item))

    return check


def several(each: Check, most: int = 12) -> Check:
    """A short list with no repeats."""

    @_built_on(each, f"1 to {most} different values, each {{}}")
    def check(key: str, value: Any) -> Iterator[str]:
        if found := list(numbers(each, 1, most)(key, value)):
            yield from found
        elif len(set(value)) < len(value):
            yield f"{key} has a value twice. Give each once."

    return check


def labels(most: int, example: str) -> Check:
    """None, or a map from users' labels to anything."""

    @_allows(f"1 to {most} labels")
    def check(key: str, given: Any) -> Iterator[str]:
        if given is None:
            return
        if not isinstance(given, Mapping) or not 1 <= len(given) <= most:
            found = f"{key} has {len(given)} labels" if isinstance(given, Mapping) else f"{key}={given!r} has no labels"
            yield f"{found}. Give 1 to {most}, as in {key}={example}, or null."
            return
        for label in given:
            if label is None or isinstance(label, bool):
                yield f"{key} has a label that reads as {label}, as yes, no, on and off do in YAML. Put it in quotes."
            elif not str(label).strip() or any(unicodedata.category(sign) in ("Cc", "Cs") for sign in str(label)):
                yield f"{key} has the label {label!r}. Give a label of visible text, on one line."
        if len({str(label) for label in given}) < len(given):
            yield f"{key} has one label as both a number and text. Rename one."

    return check


def checked_fields(holder: Any) -> dict[str, Check]:
    """The settings of a class or object, by name."""
    return {field.name: field.metadata["check"] for field in dataclasses.fields(holder) if "check" in field.metadata}


def field_problems(holder: Any, prefix: str = "") -> list[str]:
    """Every setting that fails its own check, named as `prefix` plus the field."""
    checks = checked_fields(holder).items()
    return [problem for name, check in checks for problem in check(prefix + name, getattr(holder, name))]


def comparable(holder: Any, *names: str) -> bool:
    """Whether these settings are valid and concrete, so that a rule between them can be checked."""
    import jax

    checks = checked_fields(holder)
    values = {name: getattr(holder, name) for name in names}
    return not any(
        value is None
        or any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
        or any(checks[name](name, value))
        for name, value in values.items()
    )


def describe(holder: Any) -> dict[str, Any]:
    """The settings as plain values, ready for JSON or YAML."""
    return {name: _plain(getattr(holder, name)) for name in checked_fields(holder)}


def declared_defaults(kind: Any) -> dict[str, Any]:
    """The default of every key that a class declares, as a plain value."""
    return {field.name: _plain(_default(field)) for field in dataclasses.fields(kind) if "about" in field.metadata}


def changed(holder: Any) -> dict[str, Any]:
    """Those of an object's settings that differ from its class's defaults."""
    defaults = declared_defaults(holder)
    return {name: getattr(holder, name) for name, value in describe(holder).items() if value != defaults[name]}


def origin(holder: Any) -> dict[str, str]:
    """For a user's own class, a `custom` key that names it, so that it is never taken for its parent."""
    kind = type(holder)
    if kind.__module__.startswith("cdcjax."):
        return {}
    own = (field.name for field in dataclasses.fields(holder) if field.repr and not field.metadata)
    terms = ", ".join(f"{name}={_in_brief(getattr(holder, name))}" for name in own)
    return {"custom": f"{kind.__module__}.{kind.__qualname__}" + (f"({terms})" if terms else "")}


def _in_brief(value: Any) -> str:
    """A field's value or, if it holds arrays, their size and a digest. The result holds the arrays themselves."""
    import jax

    leaves = jax.tree.leaves(value)
    if not any(np.ndim(leaf) for leaf in leaves) or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return repr(value)
    digest = hashlib.sha256(b"".join(np.asarray(leaf).tobytes() for leaf in leaves)).hexdigest()
    return f"<{sum(map(np.size, leaves)):,} numbers, {digest[:8]}>"


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and any(isinstance(item, os.PathLike) for item in value):
        return list(map(str, value))
    return str(value) if isinstance(value, os.PathLike | datetime.date) else np.asarray(value).tolist()


def frozen(value: Any) -> Any:
    """A config's value as a setting holds it: a list becomes a tuple, and a number such as 1e5 becomes an integer."""
    if isinstance(value, list):
        return tuple(map(frozen, value))
    return int(value) if isinstance(value, float) and value.is_integer() and 1000 <= abs(value) < 2**53 else value


def flattened(config: Mapping[str, Any]) -> dict[str, Any]:
    """A config's values by dotted key, such as "scheme.cap". Maps within a section are left whole."""
    sections = {name: part if isinstance(part, dict) else {"": part} for name, part in config.items()}
    return {f"{name}.{key}".rstrip("."): value for name, part in sections.items() for key, value in part.items()}


def escaped(value: Any) -> Any:
    """A value with each ${ escaped, which Hydra would take for the start of a reference. Keys need no escape."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [escaped(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def is_table_file(table: Any) -> bool:
    """Whether a life table's name is a file's. A slash alone does not tell, as a few of pymort's names hold one."""
    if not isinstance(table, str):
        return False
    return table.lower().endswith(_FILE_ENDINGS) or os.path.isfile(Path(table).expanduser())  # noqa: PTH113
