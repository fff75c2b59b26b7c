"""The UK's limits on a scheme's charges and increases, and the words in which reports give them."""

from collections.abc import Iterator

import xarray as xr

from cdcjax.reporting.blocks import Findings, Notes
from cdcjax.reporting.formats import percent
from cdcjax.reporting.view import settings_of

LOWEST_CAP = 0.02
"""On increases over CPI in a multi-employer scheme, by SI 2025/1313 regulation 40(4)(f)."""
_CHARGE_CAPS = {0.0: 0.0075, 0.01: 0.006, 0.02: 0.005, 0.025: 0.004}
"""The cap on a yearly charge on assets, by the most that is charged on contributions (SI 2015/879 regulation 6A)."""


def capped_charge(on_assets: float, on_contributions: float) -> tuple[str, float, float]:
    """Return what the charge that the cap tests is levied on, that charge, and its limit.

    It is the charge on assets, unless the charge on contributions is itself barred.

    >>> capped_charge(0.007, 0.01)
    ('assets a year', 0.007, 0.006)
    """
    for most, cap in _CHARGE_CAPS.items():
        if on_contributions <= most:
            return "assets a year", on_assets, cap
    return "contributions", on_contributions, max(_CHARGE_CAPS)


def _breaches(result: xr.Dataset) -> Iterator[str]:
    scheme = settings_of(result)["scheme"]
    if scheme["multi_employer"] and scheme["cap"] is not None and scheme["cap"] < LOWEST_CAP:
        yield (
            f"The scheme fails the rule on increases. A cap of {percent(scheme['cap'])} over CPI is not allowed in a "
            "multi-employer scheme, where it must be 2% or more (SI 2025/1313 regulation 40(4)(f))."
        )
    other = scheme["contribution_charge"]
    levied_on, charge, limit = capped_charge(scheme["asset_charge"], other)
    if charge > limit:
        beside = f" beside a charge of {percent(other)} of contributions" * (other > 0 and levied_on != "contributions")
        yield (
            f"The scheme fails the charge cap. It charges {percent(charge)} of {levied_on}, and the most that is "
            f"allowed{beside} is {percent(limit)} (SI 2015/879 regulation 6A)."
        )


_NOTES = """
{% if settings.scheme.multi_employer and settings.scheme.cap is none %}
With no cap, the scheme's rules are taken to name a margin over CPI that is never reached. If they name none, the law
makes any increase over CPI + 2% a one-off. scheme.cap=0.02 models that.
{% elif not settings.scheme.multi_employer and settings.scheme.cap is not none %}
In a single-employer scheme, a cap with bonuses above it is the paper's device and not the law's. Regulation 17 of
SI 2022/255 costs an increase as if it were given every year. scheme.cap=null models that.
{% endif %}

In law, a transfer value starts from the member's share of the assets on the day that it is calculated, on the trustees'
assumptions (SI 1996/1847 regulation 7ZC). It is only for members whose pension has not started.
"""
LAW = [Findings(_breaches), Notes(_NOTES)]
"""The blocks that say which of these limits a scheme's settings break, and how its terms stand in law."""
