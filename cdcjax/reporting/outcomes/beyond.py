"""Which headline figures depend on years after the last of a scenario file."""

from typing import Any

import xarray as xr

from cdcjax.reporting.view import settings_of, year_name

MARK = " †"
_PENSIONS = ("median_lifetime_replacement", "mean_lifetime_replacement", "median_pension_growth")
_WHILE_OPEN = ("cut_frequency", "mean_cut", "bonus_frequency", "mean_bonus")


def is_cut_short(result: xr.Dataset) -> bool:
    """Whether figures were left out, as they need years after a scenario file's last."""
    return "file_last_year" in result.attrs and settings_of(result)["economy"].get("beyond") == "omit"


def is_beyond(result: xr.Dataset, year: int) -> bool:
    return bool(year > result.attrs.get("file_last_year", year))


def last_counted_year(result: xr.Dataset) -> int:
    """The last year in the shares of years with a cut or a bonus."""
    last_open = min(settings_of(result)["members"]["closure_year"] - 1, int(result.year.max()))
    return int(result.attrs.get("last_counted_year", last_open))


def figures_beyond(result: xr.Dataset) -> list[str]:
    if "file_last_year" not in result.attrs:
        return []
    if is_cut_short(result):
        return [name for name in (*_PENSIONS, *_WHILE_OPEN) if result[name].isnull().all()]
    settings = settings_of(result)
    pensions = result.get("type_replacement", result.get("replacement"))
    assert pensions is not None
    last_payment = settings["generation"] + int(pensions.count("age").max())
    return [
        *(_PENSIONS if is_beyond(result, last_payment) else ()),
        *(_WHILE_OPEN if is_beyond(result, last_counted_year(result)) else ()),
    ]


def left_out(result: xr.Dataset) -> list[str]:
    """Say which figures were left out, and why."""
    found = []
    if is_cut_short(result):
        found.append(
            f"The scenario file ends in {year_name(result, result.attrs['file_last_year'])}, so figures that need "
            "later years are left out. Give a longer file, or set economy.beyond=central for later years with no risk."
        )
    if result.attrs.get("lacks_service"):
        found.append(
            "The membership file does not give every contributor's service, so those generations' pensions are not "
            "scaled to a full career. For that, add a column of service, or of date_of_joining with members.date."
        )
    return found


def beyond_note(result: xr.Dataset) -> str:
    if "file_last_year" not in result.attrs or is_cut_short(result):
        return ""
    return (
        f"{MARK} marks a figure that depends on years after {result.attrs['file_last_year']}, the scenario file's "
        "last. They earn central estimates, with no risk, in the charts too."
    )


def beyond_summary(result: xr.Dataset) -> dict[str, Any]:
    if "file_last_year" not in result.attrs:
        return {}
    horizons = [int(year) for year in result.coords.get("horizon", []) if is_beyond(result, int(year))]
    last_year = int(result.attrs["file_last_year"])
    return {"beyond_file": {"last_year": last_year, "figures": figures_beyond(result), "horizons": horizons}}
