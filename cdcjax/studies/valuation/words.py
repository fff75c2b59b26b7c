"""A valuation's findings and small print. They hold totals only."""

import xarray as xr

from cdcjax.reporting.drawing import each
from cdcjax.reporting.formats import listing, percent, plain, pounds
from cdcjax.reporting.law import LAW
from cdcjax.reporting.view import settings_of, year_name
from cdcjax.studies.valuation.basis import basis_findings, basis_notes
from cdcjax.studies.valuation.totals import totals_by

_HOLDERS = {"pensioner": "pensioners", "dependant": "dependants"}
_MOVES = {
    "assets": ("Assets 10% lower", "Assets 10% higher"),
    "returns": ("Returns 0.5 points lower", "Returns 0.5 points higher"),
    "cpi": ("CPI 0.5 points lower", "CPI 0.5 points higher"),
    "life_expectancy": ("Lives a year shorter", "Lives a year longer"),
}
_ROUNDING = 1e-9


def holders(status: str) -> str:
    """Name the members of a status, or of several that are merged."""
    return _HOLDERS.get(status, f"{status} members")


def over_cpi(rate: xr.DataArray | float) -> str:
    return f"CPI {'-' if round(float(rate), 4) < 0 else '+'} {100 * abs(float(rate)):.2f}%"


def is_frozen(case: xr.Dataset) -> bool:
    """Whether there is a cut, with the floor holding pensions level apart from it.

    The paper's floor leaves a fall of h² a year. A floor set by unusual inflation holds pensions level only at that
    inflation, and the valuation keeps h for life.
    """
    increase = float(case.increase)
    is_level = min(abs(increase), abs(increase + float(case.indexation) ** 2)) < _ROUNDING
    return float(case.one_off) < -_ROUNDING and is_level


def yearly_increase(case: xr.Dataset) -> str:
    return "Frozen in pounds" if is_frozen(case) else over_cpi(case.indexation)


def is_spread(result: xr.Dataset) -> bool:
    """Whether any of a cut is left for later years."""
    return bool(result.instalments[1:].max() > _ROUNDING)


def one_off(case: xr.Dataset) -> str:
    if abs(size := float(case.one_off)) < _ROUNDING:
        return "None"
    return f"{'Bonus' if size > 0 else 'Cut'} of {percent(abs(size))}"


def cases(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return each valuation on a changed assumption, with its variables named as the main one's are."""
    names = {name: str(name).removeprefix("moved_") for name in result if str(name).startswith("moved_")}
    return {
        words: case
        for assumption, pair in (each(result[list(names)].rename(names), "assumption") if names else ())
        for words, (_, case) in zip(_MOVES[assumption], each(pair, "direction"), strict=True)
    }


def findings(result: xr.Dataset) -> list[str]:
    settings = settings_of(result)
    members = plain(result["count"].sum())
    if not result.assets:
        return [
            f"The fund's {members} members have earned no pension yet, so it has no assets and nothing to balance. "
            f"Their statements assume the target, {over_cpi(result.indexation)} a year.",
            "To value a scheme that has been running, give members.path and members.assets.",
            *basis_findings(result),
        ]
    assets = pounds(result.assets)
    increase = f"{over_cpi(result.indexation)} a year"
    in_pounds = f"or {percent(result.increase)} with inflation at its long-term rate"
    if settings["members"]["assets"] is None:
        found = [
            f"Increases at the target of {increase} for the {members} members need assets of {assets}.",
            "No assets were given, so the fund is taken to have just that. Give members.assets to find its increase.",
        ]
    else:
        gap = float(result.assets - result.cost_at_target)
        target = over_cpi(settings["scheme"]["target"])
        pay = f"The assets of {assets} pay for increases of {increase} for life, {in_pounds}."
        found = _cut(result) if result.one_off < -_ROUNDING else [pay]
        if result.one_off > _ROUNDING:
            found.append(f"That is the cap, and they also pay for a bonus of {percent(result.one_off)} now.")
        if result.one_off >= -_ROUNDING:
            found.append(
                f"The increase first applies in {year_name(result, 1)}, a year after the valuation date, as the file's "
                f"pensions are taken to include the increase for {year_name(result, 0)}. The valuation in "
                f"{year_name(result, 1)} sets it again."
            )
        found.append(
            f"Increases at the target of {target} would cost {pounds(result.cost_at_target)}, which is "
            f"{pounds(abs(gap))} {'less' if gap >= 0 else 'more'} than the assets."
        )
    found += _on_median(result) + basis_findings(result)
    shares = each(totals_by(result, "status").liability / result.assets, "status")
    parts = [f"{percent(share, digits=1)} for {holders(status)}" for status, share in shares if share > 0]
    held = f"The assets are held {listing(parts)}. " if parts else ""
    found.append(f"{held}The duration is {float(result.duration):.1f} years.")
    changed = cases(result)
    worse = [
        f"with {words[0].lower()}{words[1:]}, {_outcome(changed[words])}"
        for words in (_MOVES["assets"][0], _MOVES["returns"][0], _MOVES["life_expectancy"][1])
    ]
    return [*found, f"The result would be: {'; '.join(worse)}.", *_data(result)]


def _outcome(case: xr.Dataset) -> str:
    rate = "pensions frozen in pounds" if is_frozen(case) else over_cpi(case.indexation)
    return rate if one_off(case) == "None" else f"a {one_off(case).lower()} and then {rate}"


def _on_median(result: xr.Dataset) -> list[str]:
    names = {name: str(name).removeprefix("on_median_") for name in result if str(name).startswith("on_median_")}
    if not names or _outcome(case := result[list(names)].rename(names)) == _outcome(result):
        return []
    return [
        "This counts on the stock's mean return, which is more than it earns in the median scenario. So the median "
        f"increase in later years is lower. On the stock's median return, the result would be {_outcome(case)}."
    ]


def _cut(result: xr.Dataset) -> list[str]:
    steps = [
        f"{percent(cut)} in {year_name(result, year)}"
        for year, cut in each(result.instalments, "instalment_year")
        if cut > _ROUNDING
    ]
    how = f"by {listing(steps)}" if is_spread(result) else f"at once, in {year_name(result, 0)}"
    least = f"pay the least increase that the rules allow, {over_cpi(result.indexation)} a year"
    aim = least if result.increase > _ROUNDING else "hold pensions level"
    return [
        f"The assets of {pounds(result.assets)} cannot {aim}. Every pension is cut by "
        f"{percent(-result.one_off)} in all: {how}.",
        _after_cut(result),
    ]


def _after_cut(result: xr.Dataset) -> str:
    change = float(result.increase)
    if change > _ROUNDING:
        return (
            f"{_low_inflation(result)} Only a cut may lower pensions in pounds, so the increase cannot be under "
            f"{over_cpi(result.indexation)}, and the valuation must pay for that in every later year too. At long-term "
            f"inflation that is a rise of {percent(change)} a year. Paying for those rises is a cause of the cut, "
            "whatever the assets have earned."
        )
    if not is_frozen(result):
        return (
            f"Apart from that, pensions move by {over_cpi(result.indexation)} a year from {year_name(result, 1)}. "
            "That freezes them in pounds only while inflation stays at today's rate. At its long-term rate they "
            f"fall by {percent(-change)} a year, and the valuation counts on that."
        )
    text = "Apart from that, pensions are frozen in pounds until a later valuation can afford an increase."
    if change < -_ROUNDING:
        text += (
            f" The paper's formula for a freeze leaves a fall of {percent(-change)} a year, which "
            "scheme.exact_floor=true removes."
        )
    return text


def _low_inflation(result: xr.Dataset) -> str:
    if result.indexation > 0:
        return "Prices fell in the year just ended, which is deflation."
    return "Inflation in the year just ended was under its long-term rate."


def _data(result: xr.Dataset) -> list[str]:
    left_out = int(result.rows_left_out.sum()) if "rows_left_out" in result else 0
    queried = int(result.queried.any("check").sum()) if "queried" in result else 0
    valued = result.sizes["row"]
    text = f"Of the file's {valued + left_out:,} rows, {valued:,} valued and {left_out:,} left out."
    text = text.replace(" valued", " is valued" if valued == 1 else " are valued")
    if not left_out:
        text = f"Every row of the file is valued: {valued:,} in all."
    return [text + (f" Check the {queried:,} in tables/queries.csv before you rely on the result." if queried else "")]


def notes(result: xr.Dataset) -> list[str]:
    settings = settings_of(result)
    found = [
        "The file tables/members.csv has each member's share of the assets, and their pension at retirement in today's "
        "prices if this year's increase held for life. It is an illustration and not a promise.",
    ]
    if is_spread(result):
        found.append(
            "Its pension_after_instalment columns give each pension after each instalment of the cut, with no other "
            "change. The pension at retirement has only the instalments made by then, which for a pensioner is the "
            "first."
        )
    if settings["members"]["path"]:
        found.append(
            "Counts and pensions are totals as read, before any cut or bonus. Pay is that of those who contribute, who "
            "are the active members under their retirement age. Pensions have had the increase for "
            f"{year_name(result, 0)}, and that year's contributions and pensions are still to be paid."
        )
        found.append(
            "The report and totals.xlsx merge or leave out any total that would reveal the pay or pension of fewer "
            "than five people, and round the cash flows. The other files have every figure, and are confidential."
        )
    if share := settings["scheme"]["dependant_share"]:
        found.append(
            f"Shares of assets and cash flows include a partner's pension of {percent(share, digits=0)}. The pensions "
            "at retirement are the member's own, of which a surviving partner would get that share. Taking cash does "
            "not reduce it."
        )
    if "move" in result:
        found.append(
            "Each change is made alone, with the strategy as planned. Returns are those expected of stock and bonds. "
            "CPI moves with nominal returns held. Lives change from the retirement age, partners' too."
        )
    return [*found, *basis_notes(result), *(text for block in LAW for text in block.paragraphs(result))]
