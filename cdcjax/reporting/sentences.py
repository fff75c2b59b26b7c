"""Findings, notes, headings and captions, as Jinja2 templates over a result.

A template names the result's variables, and each prints in its own unit with its standard error:

    For contributions of {{ contribution_rate }} of pay, the chance of a cut is {{ cut_chance }}.

    {% for part in result | each("scheme") %}
    Under {{ part | named("scheme") }}, pensions are {{ part.difference | gap }}.

    {% endfor %}

A blank line ends a finding. One that would print a figure which is absent or NaN is left out, so few need an `if`.
A name that is neither in the result nor declared is an error. What is printed is never read as a template again, so
users' text stays text.

| In a template | Gives |
| --- | --- |
| `name`, `part.name` | A single value as a `Number`, which is false if it is absent, NaN or zero. Otherwise the array |
| `result`, `settings` | The dataset, whose attributes are as `result.branches`, and the settings by section |
| `design`, `members`, `money_unit` | "Flat accrual"; "members who retire in 2086"; "pounds of 2025" |
| `x | percent(1)`, `points`, `plain(2)`, `pounds` | Any number in that unit. The decimals count if it has no error |
| `x | abs`, `x | exact` | Its size, with its error; itself, without. Other arithmetic gives a bare float |
| `x | gap("more", "less")` | "1.3 ± 0.2 points less", or that it is too close to call |
| `x is clear`, `x is known` | Whether its 95% interval leaves out zero; whether it is present and not NaN |
| `3 | year`, `3 | generation` | "2028" or "year 3"; "members who retire in 2029" |
| `part | named("age")`, `heading("age")` | The label that was selected, for a sentence or for a heading |
| `result | each("type")`, `ranked(name)`, `highest(name)`, ... | The functions of `selections.py` |
| `texts | listing`, `first_few`; `text | quoted` | "a, b and c"; "a, b and 3 more"; “text” |
| `{% call(part) listed(parts) %}...{% endcall %}` | The words within for each part, as "a, b and c" |

The functions in `Page.helpers` can be called by their names.
"""

import functools
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import jinja2
import jinja2.meta
import xarray as xr

from cdcjax.reporting import formats, selections
from cdcjax.reporting.formats import Number
from cdcjax.reporting.variables import declared, headings, in_sentence, numbers
from cdcjax.reporting.view import DESIGNS, generation_name, money_unit, settings_of, year_name

_MISSING = "\0"
"""What a figure that is absent or NaN prints, which marks its paragraph to be left out."""


def paragraphs(template: str, result: xr.Dataset) -> list[str]:
    """Fill in a template, and return each of its paragraphs as one line."""
    if "{" in template:
        compiled, names = _compiled(template)
        template = compiled.render({name: _named(result, name) for name in names} | {"result": result})
    found = (re.sub(r"\s*\n\s*", " ", text).strip() for text in re.split(r"\n\s*\n", template))
    return [text for text in found if text and _MISSING not in text]


def words(template: str, result: xr.Dataset) -> str:
    """Fill in a template, as one line."""
    return " ".join(paragraphs(template, result))


@functools.cache
def _compiled(template: str) -> tuple[jinja2.Template, set[str]]:
    return _TEMPLATES.from_string(template), jinja2.meta.find_undeclared_variables(_TEMPLATES.parse(template))


_OF_RESULT: dict[str, Callable[[xr.Dataset], Any]] = {
    "settings": settings_of,
    "design": lambda result: DESIGNS[settings_of(result)["scheme"]["name"]],
    "members": generation_name,
    "money_unit": money_unit,
}


def _named(result: xr.Dataset, name: str) -> Any:
    """What a name means at the top of a template."""
    if name in result.attrs.get("helpers", {}):
        return result.attrs["helpers"][name]
    return _OF_RESULT[name](result) if name in _OF_RESULT else _variable(result, name)


def _variable(part: xr.Dataset, name: str) -> Any:
    if name in part.variables:
        if part.variables[name].ndim:
            return part[name]
        return part[name].item() if name in part.coords else numbers(part, name)[0]
    if declared(part.attrs.get("variables", {}), name):
        return Number(math.nan)
    return jinja2.StrictUndefined(f"{name} is neither in the result nor declared.")


class _Templates(jinja2.Environment):
    """Reads `part.name` and `part[name]` as the variable with its unit and its error."""

    def getattr(self, obj: Any, attribute: str) -> Any:
        found = _variable(obj, attribute) if isinstance(obj, xr.Dataset) else jinja2.Undefined()
        return super().getattr(obj, attribute) if isinstance(found, jinja2.Undefined) else found

    def getitem(self, obj: Any, argument: Any) -> Any:
        is_variable = isinstance(obj, xr.Dataset) and isinstance(argument, str)
        return _variable(obj, argument) if is_variable else super().getitem(obj, argument)


def _printed(value: Any) -> str:
    value = value.item() if isinstance(value, xr.DataArray) else value
    if isinstance(value, float):
        number = value if isinstance(value, Number) else Number(value)
        unit = " year-0 salaries" if number.unit == "salaries" else ""
        return _MISSING if math.isnan(number) else number.text() + unit
    return re.sub(r"\s*\n\s*", " ", str(value))


def _in_unit(unit: str) -> Callable[..., Number]:
    def converted(value: Any, digits: int | None = None) -> Number:
        error, mark = (value.error, value.mark) if isinstance(value, Number) else (0, "")
        return Number(value, error, unit, digits, mark)

    return converted


def _gap(difference: Number, more: str = "higher", less: str = "lower") -> str:
    return _MISSING if math.isnan(difference) else formats.gap(difference, difference.error, more, less)


def _listed(items: Iterable[Any], most: int | None = None, *, caller: Callable[[Any], str]) -> str:
    texts = [text for item in items if (text := caller(item).strip()) and _MISSING not in text]
    return formats.first_few(texts, most or len(texts)) or _MISSING


_TEMPLATES = _Templates(undefined=jinja2.StrictUndefined, finalize=_printed, trim_blocks=True, lstrip_blocks=True)
_TEMPLATES.globals["listed"] = _listed
_TEMPLATES.tests |= {
    "clear": lambda number: formats.is_clear(number, number.error),
    "known": lambda value: not (isinstance(value, float) and math.isnan(value)),
}
_TEMPLATES.filters |= {
    **{unit: _in_unit(unit) for unit in ("percent", "points", "plain", "pounds")},
    "exact": lambda number: Number(number, 0, number.unit, number.digits, number.mark, number.form),
    "gap": _gap,
    "year": jinja2.pass_context(lambda context, year: year_name(context["result"], year)),
    "generation": jinja2.pass_context(lambda context, generation: generation_name(context["result"], generation)),
    "named": in_sentence,
    "heading": lambda part, dimension: headings(part, dimension)[0],
    "listing": lambda items: formats.listing(list(map(_printed, items))),
    "first_few": lambda items, most=5: formats.first_few(list(map(_printed, items)), most),
    "quoted": formats.quoted,
    **{name: getattr(selections, name) for name in ("each", "lowest", "highest", "ranked", "of_types", "unprefixed")},
}
