"""A fast, differentiable Monte Carlo laboratory for UK collective defined contribution pension funds."""

import importlib.util
from typing import TYPE_CHECKING

from cdcjax import source as _source  # noqa: F401  It notes the state of the files before they are loaded.
from cdcjax.version import __version__ as __version__

__all__ = [
    "AgeBasedScheme",
    "BlackScholes",
    "CalibratedScheme",
    "CollectiveDrawdown",
    "CollectiveScheme",
    "ConstantEconomy",
    "CurveFileEconomy",
    "DCAnnuity",
    "DynamicScheme",
    "Economy",
    "FileEconomy",
    "FlatScheme",
    "FundState",
    "Generations",
    "LifeTable",
    "Market",
    "MarketPricedScheme",
    "MemberType",
    "Members",
    "Membership",
    "Mortality",
    "MultiEmployer",
    "NumericalError",
    "Outlook",
    "Payments",
    "Pensions",
    "PooledAnnuity",
    "Pots",
    "Projection",
    "RetirementOnly",
    "RoyalMail",
    "ScenarioFile",
    "Scheme",
    "SettingsError",
    "SolidarityScheme",
    "UKCurve",
    "UKVar",
    "Valuation",
    "Workers",
    "compare",
    "draw_shocks",
    "gather",
    "load",
    "plot",
    "project",
    "read_life_table",
    "read_members",
    "read_scenarios",
    "restore",
    "run",
    "save",
    "simulate",
    "tables",
    "write_scenarios",
]

if TYPE_CHECKING:
    from cdcjax.public import *
else:
    # The libraries take seconds to load, and the command must be ready for Ctrl-C before they do.
    def __getattr__(name: str) -> object:
        if name in __all__:
            return getattr(importlib.import_module("cdcjax.public"), name)
        if name.isidentifier() and importlib.util.find_spec(f"cdcjax.{name}"):
            return importlib.import_module(f"cdcjax.{name}")
        raise AttributeError(f"module 'cdcjax' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
