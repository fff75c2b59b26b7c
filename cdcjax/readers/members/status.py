"""Statuses, in administrators' words and codes."""

import re
from collections.abc import Mapping

import numpy as np
from jaxtyping import Int

from cdcjax.errors import SettingsError, refuse
from cdcjax.membership.records import STATUSES, UNSTATED
from cdcjax.readers.blocks import Block
from cdcjax.readers.dates import MONTHS
from cdcjax.readers.tabular import Table
from cdcjax.readers.where import setting

_WORDS = {
    "active": "a|act|actives?|contributing|contributors?|in service|employed|employee",
    "deferred": "d|def|deferreds?|(deferred|preserved)( pensioners?| pension| benefits?| leaver)?|paid up|frozen"
    "|terminated vested|vested terminated",
    "pensioner": "p|r|pen|pens|ret|pensioners?|(pension )?in payment|in receipt|annuitants?|retirees?"
    "|((early|late|normal|ill health) )?(retired|retiree|retirement|pensioner)( early| ill health)?",
    "dependant": "s|w|b|dep|(depend[ae]nts?|spouses?|widow(er| er)?s?|partners?|survivors?|beneficiary|beneficiaries"
    "|surviving (spouse|partner)|civil partner)( s)?( pension| pensioner)?",
    "Died": "dead|died|deceased|death|(death|died) in (service|deferment|retirement)",
    "Transferred out": "t|transfer(red|s)?( out)?|tv out",
    "No benefits left": "refund(ed)?|opt(ed)? out|(fully |trivially )?commuted|trivial commutation|no liability",
    "Left out by members.statuses": "left out",
}
NAMES = tuple(_WORDS)
"""`STATUSES`, and then the reasons to leave a row out."""
_TARGETS = (*STATUSES, "left_out")
_NOT_A_STATUS = re.compile(
    r"\d+|members?|membership|data|list|listing|extract|payroll|current|all|as|at|monthly|weekly|annual|"
    + "|".join(f"{month}|{month[:3]}" for month in MONTHS)
)
_STATES_A_STATUS = (
    r"\b(status|retired|retiree|pensioner|deferred|active|deceased|dead|died|death|left|leaver|leaving)\b"
)
_ABOUT_SOMETHING_ELSE = r"\b(marital|smok\w+|tax|health|spouse|partner|benefit|pension|salary|pay|lump)\b"
_MAY_HOLD_STATUSES = r"\b(category|class|state|stage|group|kind|type|membership|record)\b"
_YES = ("y", "yes", "true", "t", "1", "x")


def _plain(text: object) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\.0$", "", str(text)).casefold())) or "blank"


def _usual(text: str) -> int | None:
    words = re.sub(r" members?$", "", _plain(text))
    return next((place for place, pattern in enumerate(_WORDS.values()) if re.fullmatch(pattern, words)), None)


def named_statuses(statuses: Mapping[str, str] | None) -> dict[str, str]:
    if statuses is not None and not isinstance(statuses, Mapping):
        raise SettingsError(
            f"members.statuses={statuses!r} must map a file's codes to statuses, as in {{X: deferred}}."
        )
    refuse(
        f"members.statuses.{code}={status} is not a status. Give one of: {', '.join(_TARGETS)}."
        for code, status in (statuses or {}).items()
        if _usual(str(status)) is None
    )
    return {str(code): str(status) for code, status in (statuses or {}).items()}


def status_of_sheet(sheet: str, named: dict[str, str]) -> int | None:
    """Return the index in `NAMES` of the status that a sheet's name gives, as "Deferreds 2025" does."""
    own = {_plain(code): status for code, status in named.items()}
    if sheet and _plain(sheet) in own:
        return _usual(own[_plain(sheet)])
    words = " ".join(word for word in _plain(sheet).split() if not _NOT_A_STATUS.fullmatch(word))
    return _usual(words) if len(words) > 3 else None


def status_column(block: Block) -> str | None:
    """Return the key of the column of statuses, if there is one. Some exports head it "Member type"."""
    if "status" in block.cells:
        return "status"
    texts = block.distinct("type")[1] if "type" in block.cells else []
    usual = [_usual(text) if len(text) > 3 else None for text in texts]
    return "type" if None not in usual and any(usual) else None


def statuses_in(block: Block, named: dict[str, str], sheet: str) -> Int[np.ndarray, " rows"]:
    """Return each row's status as an index into `NAMES`, from a column or else from the name of its sheet."""
    if (column := status_column(block)) is None:
        status = status_of_sheet(sheet, named)
        return np.full(len(block.rows), UNSTATED if status is None else status)
    places, texts = block.labels(column)
    own = {_plain(code): status for code, status in named.items()}
    found = [_usual(own.get(_plain(text), text)) for text in texts]
    if unknown := [text for text, status in zip(texts, found, strict=True) if status is None]:
        raise block.fault(
            block.rows[places == texts.index(unknown[0])][0],
            column,
            f"these statuses are not known: {', '.join(map(repr, unknown))[:300]}. Map each to one of "
            f"{', '.join(_TARGETS)} in members.statuses, as in 'members.statuses={{{_key(unknown[0])}: deferred}}'. "
            "If the column is not a status, set members.columns.status=null.",
        )
    return np.array(found, int)[places]


def check_ignored_status(table: Table, ignored: Mapping[str, str]) -> None:
    """Refuse a sheet with no column of statuses if a column that is not read states them, as a flag or in words."""
    for heading, key in ignored.items():
        words = _plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
        is_stated = re.search(_STATES_A_STATUS, words) and not re.search(_ABOUT_SOMETHING_ELSE, words)
        if not (is_stated or re.search(_MAY_HOLD_STATUSES, words)):
            continue
        values = table.whole([key], find_totals=True).distinct(key)[1]
        if not (any(values) if is_stated else any(len(text) > 3 and _usual(text) is not None for text in values)):
            continue
        keys = setting("members.columns", {"status": heading})
        flagged = next((at for word in words.split() if len(word) > 3 and (at := _usual(word)) is not None), None)
        if flagged is not None and NAMES[flagged] in ("deferred", "pensioner") and len(values) <= 3:
            meanings = {_key(text): NAMES[flagged] if _plain(text) in _YES else "active" for text in values}
            keys = f"{keys} {setting('members.statuses', meanings)}"
        raise SettingsError(
            f"{table.place}: column {heading} seems to give members' statuses, but would be ignored. Map it in "
            f"members.columns, and any codes of its own in members.statuses, as in {keys}. To leave the status to age "
            "and pay instead, set members.columns.status=null."
        )


def _key(text: str) -> str:
    """Spell a status so that it can be typed as a key on a command line."""
    return _plain(text).replace(" ", "_")[:40]
