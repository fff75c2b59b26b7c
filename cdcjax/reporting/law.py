"""What the UK's rules say of a scheme's terms, in the words that several reports share."""

from typing import Any

from cdcjax.reporting.formats import percent

LOWEST_CAP = 0.02
"""For a multi-employer scheme, by SI 2025/1313 regulation 40(4)(f)."""
MOST_ON_CONTRIBUTIONS = 0.025
_CHARGE_CAPS = {0.0: 0.0075, 0.01: 0.006, 0.02: 0.005, MOST_ON_CONTRIBUTIONS: 0.004}
"""The cap on a yearly charge on assets, by the most that is charged on contributions (SI 2015/879 regulation 6A)."""

TRANSFER_VALUE = (
    "In law, a transfer value starts from the member's share of the assets on the day that it is calculated, on the "
    "trustees' assumptions (SI 1996/1847 regulation 7ZC). It is only for members whose pension has not started."
)


def cap_notes(scheme: dict[str, Any]) -> list[str]:
    """Return sentences on how the cap in these settings stands in law."""
    cap = scheme["cap"]
    if not scheme["multi_employer"]:
        device = (
            "In a single-employer scheme, a cap with bonuses above it is the paper's device and not the law's. "
            "Regulation 17 of SI 2022/255 costs an increase as if it were given every year, as scheme.cap=null does."
        )
        return [] if cap is None else [device]
    if cap is None:
        return [
            "With no cap, the scheme's rules are taken to name a margin over CPI that is never reached. If they name "
            "none, the law makes any increase over CPI + 2% a one-off, as scheme.cap=0.02 does."
        ]
    if cap < LOWEST_CAP:
        return [
            f"A cap of {percent(cap)} over CPI is not allowed in a multi-employer scheme. Regulation 40(4)(f) of "
            "SI 2025/1313 sets it at 2%, or at a higher margin in the scheme's rules."
        ]
    return []


def charge_cap(contribution_charge: float) -> float | None:
    """The highest yearly charge on assets beside this one on contributions, or None if that one is itself barred."""
    return next((cap for most, cap in _CHARGE_CAPS.items() if contribution_charge <= most), None)


def charge_notes(scheme: dict[str, Any]) -> list[str]:
    """Return a sentence if the charges in these settings are over the cap."""
    on_assets, on_contributions = scheme["asset_charge"], scheme["contribution_charge"]
    cap = charge_cap(on_contributions)
    law = "(SI 2015/879 regulation 6A)"
    if cap is None:
        return [
            f"The charge of {percent(on_contributions)} of contributions is not allowed. The most is "
            f"{percent(MOST_ON_CONTRIBUTIONS)} {law}."
        ]
    if on_assets <= cap:
        return []
    beside = f" beside a charge of {percent(on_contributions)} of contributions" if on_contributions else ""
    return [f"The charge of {percent(on_assets)} of assets a year is over the cap{beside}, {percent(cap)} {law}."]
