"""The built-in economies, by the names that `economy=` takes, and the reading of a yield curve that one names."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cdcjax.economies.base import Economy
from cdcjax.economies.black_scholes import BlackScholes, ConstantEconomy
from cdcjax.economies.file import FileEconomy
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.economies.uk_var import UKVar
from cdcjax.parameters import field_problems
from cdcjax.readers.curves.file import read_curve
from cdcjax.schemes import MultiEmployer, RoyalMail, Scheme

ECONOMIES: dict[str, type[Economy]] = {
    kind.name: kind for kind in (UKVar, UKCurve, BlackScholes, ConstantEconomy, FileEconomy)
}


def usual_economy(of_study: type[Economy], schemes: Iterable[Scheme], *, has_file: bool) -> type[Economy]:
    """The economy if none is named: the study's own, but `uk_curve` in place of `uk_var` for a real scheme.

    `uk_var` prices bonds on one moving yield, as the paper does, so they gain about a point a year from arbitrage. A
    scheme is real if it has a membership file or is a preset.
    """
    is_real = has_file or any(isinstance(scheme, RoyalMail | MultiEmployer) for scheme in schemes)
    return UKCurve if of_study is UKVar and is_real else of_study


def with_curve_read(economy: Economy, valuation_date: Any = None) -> Economy:
    """The economy with any yield curve that it names. Settings that are not valid are left for its own check."""
    if not isinstance(economy, UKCurve) or economy.curve is None or field_problems(economy):
        return economy
    is_list = isinstance(economy.curve, list | tuple)
    paths = tuple(
        str(Path(str(path)).expanduser().absolute()) for path in (economy.curve if is_list else [economy.curve])
    )
    spot = read_curve(
        paths,
        date=economy.curve_date,
        usual_date=valuation_date,
        rpi_gap=economy.rpi_gap,
        sheet=economy.curve_sheet,
        columns=economy.curve_columns,
        where=economy.where,
        percent=economy.curve_in_percent,
    )
    return dataclasses.replace(economy, curve=paths if is_list else paths[0]).with_spot_curve(spot)
