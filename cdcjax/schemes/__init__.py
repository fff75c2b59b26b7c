"""The schemes as users describe them, and how each becomes a contract that the engine can run."""

from cdcjax.schemes.base import PAPER_ACCRUAL_RATE, Scheme
from cdcjax.schemes.collective import AccruingScheme, CollectiveScheme
from cdcjax.schemes.comparators import DCAnnuity, PooledAnnuity
from cdcjax.schemes.drawdown import CollectiveDrawdown
from cdcjax.schemes.dynamic import CalibratedScheme, DynamicScheme, MarketPricedScheme
from cdcjax.schemes.flat import AgeBasedScheme, FlatScheme
from cdcjax.schemes.presets import MultiEmployer, RoyalMail
from cdcjax.schemes.retirement_only import RetirementOnly
from cdcjax.schemes.solidarity import SolidarityScheme

PAPER_DESIGNS: dict[str, type[Scheme]] = {
    kind.name: kind for kind in (FlatScheme, DynamicScheme, AgeBasedScheme, CalibratedScheme, DCAnnuity, PooledAnnuity)
}
SCHEMES = PAPER_DESIGNS | {
    kind.name: kind
    for kind in (RoyalMail, MultiEmployer, RetirementOnly, CollectiveDrawdown, MarketPricedScheme, SolidarityScheme)
}

__all__ = [
    "PAPER_ACCRUAL_RATE",
    "PAPER_DESIGNS",
    "SCHEMES",
    "AccruingScheme",
    "AgeBasedScheme",
    "CalibratedScheme",
    "CollectiveDrawdown",
    "CollectiveScheme",
    "DCAnnuity",
    "DynamicScheme",
    "FlatScheme",
    "MarketPricedScheme",
    "MultiEmployer",
    "PooledAnnuity",
    "RetirementOnly",
    "RoyalMail",
    "Scheme",
    "SolidarityScheme",
]
