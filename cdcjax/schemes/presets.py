"""UK schemes, with their rates given rather than solved. docs/guides/rules.md has their sources and what they leave
out."""

from cdcjax.parameters import parameters, with_default
from cdcjax.schemes.dynamic import DynamicScheme
from cdcjax.schemes.flat import FlatScheme


@parameters
class RoyalMail(FlatScheme):
    """The single-life pension of the Royal Mail Collective Pension Plan, for members who retire at 67.

    It is a flat scheme with both rates given, no cap on increases, and cuts that may be spread over three years.
    docs/guides/rules.md has the sources, and says what is left out.

    >>> import cdcjax
    >>> scheme = cdcjax.RoyalMail()
    >>> scheme.contribution_rate, scheme.accrual_rate
    (0.149, 0.0125)
    """

    contribution_rate: float | None = with_default(FlatScheme, "contribution_rate", 0.149)
    member_rate: float | None = with_default(FlatScheme, "member_rate", 0.04)
    cap: float | None = with_default(FlatScheme, "cap", None)
    exact_floor: bool = with_default(FlatScheme, "exact_floor", True)
    taper_end: float = with_default(FlatScheme, "taper_end", 23.0)
    cut_years: int = with_default(FlatScheme, "cut_years", 3)

    name = "royal_mail"
    is_preset = True
    usual_retirement_age = 67


@parameters
class MultiEmployer(DynamicScheme):
    """An illustrative scheme for unconnected employers, under the UK regulations SI 2025/1313.

    It has dynamic accrual. Any increase over CPI + 2% is paid as a one-off, and cuts may be spread over three years.

    >>> import cdcjax
    >>> scheme = cdcjax.MultiEmployer(contribution_rate=0.12)
    >>> scheme.cap
    0.02
    """

    contribution_rate: float | None = with_default(DynamicScheme, "contribution_rate", 0.08)
    member_rate: float | None = with_default(DynamicScheme, "member_rate", 0.05)
    cap: float | None = with_default(DynamicScheme, "cap", 0.02)
    exact_floor: bool = with_default(DynamicScheme, "exact_floor", True)
    cut_years: int = with_default(DynamicScheme, "cut_years", 3)
    multi_employer: bool = with_default(DynamicScheme, "multi_employer", True)

    name = "multi_employer"
    is_preset = True
    usual_retirement_age = 67
