"""What each variable of a result is called, and its unit.

A variable is declared once, by name: in `SHARED` if several studies have it, and otherwise in its study's
`Page.variables`. Tables, charts, findings, the workbook, a sweep's report and the attributes in results.nc all come
from the declaration, so results that earlier releases saved are presented alike.

While a page is made, the declarations travel in the dataset's `attrs`. So any part of a result that is selected from it
can be given to the functions here, and a derived variable is labelled by assigning it a declared name.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cdcjax.reporting.formats import Number, quoted
from cdcjax.reporting.view import (
    DESIGNS,
    class_name,
    generation_name,
    has_pounds,
    numbers_generations,
    settings_of,
    year_name,
)

Names = str | Iterable[str]
"""Several names, in a list or in one text with spaces between them."""


class Variable(NamedTuple):
    """The declaration of a variable or of a dimension.

    A name with `{}` in it declares a family: `"dc_{}": Variable("{}, in a DC pot")` labels `dc_pension` after
    `pension`, whose unit it keeps unless it gives another.
    """

    label: str
    unit: str = ""
    """One of `UNITS`. Money is in pounds if the user gave any, and otherwise in year-0 salaries."""
    digits: int | None = None
    """The decimals of a value that has no standard error, if the usual ones will not do."""
    words: str | Mapping[Any, str] | Callable[[Any], str] | None = None
    """How to write a value or a dimension's label: a pattern such as "Age {}", words for each value, or a function."""


UNITS = {"": "1", "percent": "fraction", "points": "fraction", "money": "", "pounds": "GBP", "years": "years"}
"""Each unit, with its name in results.nc. Both percentages and differences in points are saved as fractions."""

SHARED = {
    "{}_se": Variable("{}: standard error"),
    "type_{}": Variable("{}, by type of member"),
    "example_{}": Variable("{}, in the first scenario"),
    "path_{}": Variable("{}, in each scenario that was kept"),
    "{}_before_charges": Variable("{}, before charges"),
    # Dimensions.
    "year": Variable("Year"),
    "generation": Variable("Generation"),
    "age": Variable("Age", "years", words="Age {}"),
    "decile": Variable("Decile"),
    "horizon": Variable("Years from today", "years", words="{} years"),
    "scheme": Variable("Design"),
    "type": Variable("Type of member"),
    "asset_class": Variable("Asset class"),
    "employer": Variable("Employer"),
    "scenario": Variable("Scenario", words="Scenario {}"),
    "path": Variable("Scenario", words="Scenario {}"),
    # The fund.
    "contribution_rate": Variable("Contribution rate", "percent"),
    "accrual_rate": Variable("Accrual rate", "percent"),
    "contributions": Variable("Contributions", "money"),
    "assets": Variable("Assets", "money"),
    "indexation": Variable("Indexation h over CPI", "percent"),
    "bonus": Variable("One-off factor θ for a cut or a bonus"),
    "increase": Variable("Change in pensions", "percent"),
    "real_increase": Variable("Change in pensions over CPI", "percent"),
    "risky_share": Variable("Share in growth assets", "percent", 1),
    "reserve_share": Variable("Reserve, as a share of the assets", "percent", 1),
    "pension_falls": Variable("Years in which the pension falls in pounds", "percent"),
    "median_left_over": Variable("Median assets left after the last pension", "money"),
    "mean_left_over": Variable("Mean assets left after the last pension", "money"),
    "left_over_value": Variable("Market value of the assets left after the last pension", "money"),
    # What a design pays and risks.
    "replacement": Variable("Replacement ratio", "percent"),
    "lifetime_replacement": Variable("Lifetime replacement ratio, scaled to a full career", "percent"),
    "lifetime_replacement_earned": Variable("Lifetime replacement ratio as earned", "percent"),
    "median_lifetime_replacement": Variable("Median pension, scaled to a full career", "percent"),
    "mean_lifetime_replacement": Variable("Mean pension, scaled to a full career", "percent"),
    "median_lifetime_replacement_earned": Variable("Median pension as earned", "percent"),
    "mean_lifetime_replacement_earned": Variable("Mean pension as earned", "percent"),
    "median_by_generation": Variable("Median pension, scaled to a full career", "percent"),
    "mean_by_generation": Variable("Mean pension, scaled to a full career", "percent"),
    "median_pension_growth": Variable("Real growth of the median pension", "percent"),
    "cut_frequency": Variable("Years with a cut", "percent"),
    "bonus_frequency": Variable("Years with a bonus", "percent"),
    "mean_cut": Variable("Mean cut", "percent"),
    "mean_bonus": Variable("Mean bonus", "percent"),
    "cut_probability": Variable("Chance of a cut in the year", "percent"),
    "bonus_probability": Variable("Chance of a bonus in the year", "percent"),
    "cut_chance": Variable("Chance of a cut", "percent", 0),
    "cut_depth": Variable("Mean total, if cut", "percent", 0),
    "bad_cut_depth": Variable("1-in-20 total cut", "percent", 0),
    "keep_up_chance": Variable("Keeps up with CPI", "percent", 0),
    # These are derived by `outcomes.prepare`.
    "median_pension": Variable("Median pension", "percent"),
    "mean_pension": Variable("Mean pension", "percent"),
    "low_pension": Variable("Pension in the worst scenario in ten", "percent", 0),
    "high_pension": Variable("Pension in the best scenario in ten", "percent", 0),
    "full_career_pension": Variable("Median, scaled to a full career", "percent"),
    # Markets.
    "stock_return": Variable("Equity return", "percent"),
    "asset_return": Variable("Return", "percent"),
    "cpi_growth": Variable("CPI growth", "percent"),
    "wage_growth": Variable("Wage growth", "percent"),
    "real_yield": Variable("Real yield", "percent"),
    # Welfare.
    "certainty_equivalent": Variable("Certainty equivalent", "percent"),
    # Prices.
    "profit": Variable("Value over contribution, less 1", "percent"),
    # Those that a market-priced scheme solved. docs/theory/market-priced.md says how to read them.
    "price_design": Variable("Design whose market prices were solved"),
    "price_year": Variable("Year of the price"),
    "price_age": Variable("Age of the buyer", "years"),
    "price_term": Variable("Years until the payment", "years"),
    "price_variable": Variable("Variable that prices follow"),
    "price_feature": Variable("Feature of the scaled variables"),
    "price_round": Variable("Round of solving prices"),
    "pension_price": Variable("Median price of a pension of 1 a year"),
    "price_coefficient": Variable("Coefficient of the log of the market price over the valuation's"),
    "price_centre": Variable("Value of a variable at 0 on its scale"),
    "price_reach": Variable("Change in a variable from 0 to 1 on its scale"),
    "price_settling": Variable("Movement of market prices in the round", "percent"),
}


def split(names: Names) -> list[str]:
    """Return names as a list."""
    return names.split() if isinstance(names, str) else list(names)


def declared(variables: Mapping[str, Variable], name: str) -> Variable | None:
    """Find a name's declaration, or that of a family that it belongs to."""
    if name in variables:
        return variables[name]
    for pattern, family in variables.items():
        start, braces, end = pattern.partition("{}")
        is_member = braces and name.startswith(start) and name.endswith(end)
        if is_member and (base := declared(variables, name.removeprefix(start).removesuffix(end))):
            own = base._replace(unit=family.unit, digits=family.digits, words=family.words) if family.unit else base
            return own._replace(label=family.label.format(base.label))
    return None


def about(result: xr.Dataset, name: str) -> Variable:
    """Return a variable's declaration. One that has none is a plain number, whose label is its name."""
    found = declared(result.attrs.get("variables", SHARED), name)
    return found or Variable(name.replace("_", " ").capitalize())


def labelled(result: xr.Dataset, variables: Mapping[str, Variable], prefix: str = "") -> xr.Dataset:
    """Give each declared variable the NetCDF attributes `long_name` and, if it is a number, `units`.

    With a `prefix`, this applies to the variables whose names are that followed by a declared name.
    """
    result = result.copy()
    units = UNITS | {"money": "GBP" if has_pounds(result) else "year-0 salaries"}
    for name, values in result.variables.items():
        if str(name).startswith(prefix) and (variable := declared(variables, str(name).removeprefix(prefix))):
            is_number = values.dtype.kind in "iuf"
            values.attrs = {"long_name": variable.label} | ({"units": units[variable.unit]} if is_number else {})
    return result


def unit_of(result: xr.Dataset, name: str) -> str:
    """Return the unit in which a variable is shown, as `Number` names it."""
    unit = about(result, name).unit
    return ("pounds" if has_pounds(result) else "salaries") if unit == "money" else unit or "plain"


def has_values(result: xr.Dataset, name: str) -> bool:
    """Whether the result has this variable, and it is not all NaN."""
    return name in result.variables and bool(result.variables[name].notnull().values.any())


def arrays(result: xr.Dataset, name: str, dimensions: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return a variable's values and standard errors along these dimensions. The errors of an exact one are zero."""
    sizes = {dimension: result.sizes[dimension] for dimension in dimensions}
    values = result.variables[name].set_dims(sizes).values
    errors = result.variables.get(f"{name}_se")
    return values, np.zeros(values.shape) if errors is None else errors.set_dims(sizes).values


def numbers(result: xr.Dataset, name: str, dimensions: Sequence[Any] = ()) -> list[Any]:
    """List a variable's values in the order of these dimensions, each as a `Number` unless it is text.

    If the result has a variable of text that is named `NAME_mark`, it is written after each number, as a † might be.
    """
    values, errors = (part.ravel().tolist() for part in arrays(result, name, dimensions))
    if result.variables[name].dtype.kind not in "biuf":
        return values
    variable = about(result, name)
    marks = arrays(result, f"{name}_mark", dimensions)[0].flat if f"{name}_mark" in result else itertools.repeat("")
    unit = unit_of(result, name)
    digits = 0 if variable.digits is None and result.variables[name].dtype.kind != "f" else variable.digits
    form = None if variable.words is None else lambda number: _in_words(variable, number)
    cells = zip(values, errors, marks, strict=False)
    return [Number(value, error, unit, digits, str(mark), form) for value, error, mark in cells]


def _in_words(variable: Variable, value: Any) -> str:
    if callable(variable.words):
        return variable.words(value)
    if isinstance(value, Number):
        value = int(value) if value.is_integer() else float(value)
    if isinstance(variable.words, Mapping):
        return variable.words.get(value, str(value))
    return (variable.words or ("{:g}" if isinstance(value, float) else "{}")).format(value)


def headings(result: xr.Dataset, dimension: Any) -> list[str]:
    """Write a dimension's labels as tables and legends give them, as in "Age 30", "2031" or "Flat accrual"."""
    labels = np.atleast_1d(result[dimension].values).tolist()
    if dimension == "year":
        return [year_name(result, year).capitalize() for year in labels]
    if dimension == "generation" and numbers_generations(result):
        return [f"Generation {label}" for label in labels]
    if dimension == "generation":
        return [f"Retiring in {year_name(result, label + 1)}" for label in labels]
    if dimension == "asset_class":
        return [class_name(label, settings_of(result)["economy"].get("assets") or ()) for label in labels]
    if dimension == "scheme" and has_usual_designs(result):
        return [DESIGNS[name] for name in labels]
    variable = about(result, dimension)
    return [_in_words(variable, label) for label in labels]


def in_sentence(part: xr.Dataset, dimension: str) -> str:
    """Write the label that was selected along a dimension as a sentence gives it, with a user's own in quotes."""
    label = part[dimension].item()
    if dimension == "year":
        return year_name(part, label)
    if dimension == "generation":
        return generation_name(part, label)
    (words,) = headings(part, dimension)
    if not isinstance(label, str):
        return words[0].lower() + words[1:]
    is_ours = has_usual_designs(part) if dimension == "scheme" else about(part, dimension).words is not None
    return words if is_ours else quoted(words)


def has_usual_designs(result: xr.Dataset) -> bool:
    """Whether the labels along `scheme` are the names of our designs. A user's own labels stay as they were typed."""
    return not settings_of(result)["study"].get("designs")
