"""A large invented scheme's members, as an administrator would export it."""

from pathlib import Path

import numpy as np
import pandas as pd

_STATUSES = {"Active": (0.6, 20, 64), "Deferred": (0.15, 25, 64), "Pensioner": (0.2, 58, 98), "Spouse": (0.04, 55, 98)}
_STATUSES["Deceased"] = 0.01, 60, 98


def write_members(path: Path, size: int) -> None:
    draws = np.random.default_rng(0)
    shares, youngest, oldest = np.array(list(_STATUSES.values())).T
    status = draws.choice(len(shares), size, p=shares)
    age, pay = draws.uniform(youngest[status], oldest[status]), draws.lognormal(10.3, 0.3, size)
    born = np.datetime64("2025-03-29") - (365.25 * age).astype("timedelta64[D]")
    columns = {
        "Member ID": [f"M{number:07}" for number in range(size)],
        "Status": np.array(list(_STATUSES))[status],
        "Sex": draws.choice(["F", "M"], size),
        "Date of birth": born.astype(str),
        "Pensionable pay": np.where(status == 0, pay.round(2), np.nan),
        "Pension": (pay / 80 * (age.clip(0, 65) - 20) * draws.uniform(0.1, 1, size)).round(2),
    }
    pd.DataFrame(columns).to_csv(path, index=False)
