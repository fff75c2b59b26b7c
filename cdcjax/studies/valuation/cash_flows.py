"""The expected payments of the pensions earned so far, with any cash that members take on retiring."""

from typing import Any

import numpy as np
import xarray as xr

from cdcjax.analysis.setup import Setup
from cdcjax.membership.population import Population
from cdcjax.studies.valuation.discounting import single_rates
from cdcjax.studies.valuation.factors import discounts, expected_payments
from cdcjax.studies.valuation.position import Position
from cdcjax.studies.valuation.rows import Rows


def cash_flows(found: Position, rows: Rows, population: Population, setup: Setup) -> xr.Dataset:
    """The payments by status and year, and the duration and the single discount rate that go with them.

    A member who retires gives up `members.cash_share` of their own pension for its value, or at the scheme's fixed
    factor. The valuation does not reserve for a gain or a loss on that factor, so the duration and the rate take
    cash at its value.
    """
    pensions = np.array(found.payments)
    exchanged, fair_cash = np.zeros((2, *pensions.shape))
    shortening = 0.0
    forces = setup.members.workforces if population.cash_share is not None else ()
    for group, (force, accrued) in enumerate(zip(forces, rows.pensions(population), strict=False)):
        for place in np.flatnonzero(accrued[:, : force.working].any(axis=0)):
            wait = force.working - place
            terms = np.arange(accrued.shape[1] - place)
            own = expected_payments(force, force.first_age + place + terms, wait, 0, setup.scheme)
            worth = discounts(found, group, place, terms)
            given_up = float(population.cash_share) * accrued[:, place]  # type: ignore[arg-type]
            pensions[:, terms] -= np.outer(given_up, own * found.growth[terms])
            exchanged[:, wait] += given_up * own[wait] * found.growth[wait]
            fair_cash[:, wait] += given_up * found.growth[wait] * (worth @ own) / worth[wait]
            shortening += given_up.sum() * found.verdict.bonus * (worth * own) @ (terms - wait)

    years = int(np.flatnonzero(found.payments.sum(axis=0) > 1e-12 * found.assets).max(initial=0)) + 1
    prices = np.asarray(found.prices[:years])
    factor = getattr(setup.scheme, "commutation_factor", None)
    cash = (fair_cash if factor is None else factor * exchanged)[:, :years]
    pensions = pensions[:, :years].clip(0)
    flows: dict[str, Any] = {
        "real_cash_flow": (("status", "year"), pensions + cash),
        "cash_flow": (("status", "year"), (pensions + cash) * prices),
        "duration": found.duration - shortening / found.assets if found.assets else np.nan,
        "discount_rate": single_rates((pensions + fair_cash[:, :years]).sum(axis=0) * prices, found.assets),
    }
    if population.cash_share is not None:
        flows["retirement_cash"] = ("year", cash.sum(axis=0) * prices)
    return xr.Dataset(flows, {"year": np.arange(years)})
