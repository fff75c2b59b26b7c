"""Which of a report's words are for trustees, and which wait in its technical fold.

Findings, notes and warnings are written once, for whoever runs the model, so they may name keys and files. The terminal
prints them whole. A report that has key figures is for trustees or members, and leaves such sentences to its fold.
"""

import dataclasses
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cdcjax.parameters import flattened
from cdcjax.reporting.assumptions import key_words, value_words
from cdcjax.reporting.formats import quoted
from cdcjax.reporting.view import View

_QUOTED = "“[^”]*”"  # A user's own label, which may look like anything.
_KEY = r"\b(?:scheme|economy|members|mortality|study)(?:(?:\.\w+)+|(?==))(?:=[\w./-]*\w)?"
_FILE = r"\S+\.(?:csv|tsv|txt|xlsx?|xlsm|ods|xml|yaml|json|html|nc|parquet|gz|zip)\b"
_TECHNICAL = re.compile(rf"{_KEY}|{_FILE}|\b[a-z]+[_=]\w|FOLDER|\bRaise scenarios")
_ROUTINE = re.compile(
    r"[Ii]gnoring (?!.*using long-term values)|: reading |are passed over|is not UTF-8|the sheet's name gives"
    r"|members\.where leaves out|taken to retire today|with no service given|ha(s|ve) no effect|make no whole year"
    r"|force of mortality is extended|the data thin out|has no term before|has no rate at term|back end lacks"
    r"|is too crowded|\bfont\b"
)
"""Warnings that only say how an input was read or what was unused. Any other is taken to bear on the figures."""
_INPUTS = {
    "members.path": "the membership file",
    "members.employers": "the employers' file",
    "economy.curve": "the yield curve's file",
    "economy.path": "the scenario file",
}


class Report(NamedTuple):
    """What a report shows, and the paragraphs in its technical fold."""

    view: View
    warnings: list[str]
    folded: list[str]


def for_trustees(view: View, warnings: list[str], settings: dict[str, Any]) -> Report:
    """Take the keys, the files and the routine warnings out of a page. The fold has in full whatever is changed.

    A note that opens with a key or a file is all about that, so it moves whole. A finding or a warning keeps its first
    sentence, with words in their place.
    """
    grave = list(dict.fromkeys(_plain(text, settings) for text in warnings if not _ROUTINE.search(text)))
    folded = [f"Warning: {text}" for text in warnings if text not in grave]

    def plain(texts: list[str], *, are_notes: bool = False) -> list[str]:
        kept = [_plain(text, settings) for text in texts if not (are_notes and _is_technical(_sentences(text)[0]))]
        folded.extend(text for text in texts if text not in kept)
        return kept

    findings, notes = plain(view.findings), plain(view.notes, are_notes=True)
    sheets = [dataclasses.replace(sheet, notes=plain(sheet.notes, are_notes=True)) for sheet in view.sheets]
    return Report(dataclasses.replace(view, findings=findings, notes=notes, sheets=sheets), grave, folded)


def _sentences(text: str) -> list[str]:
    return re.findall(rf"\s*((?:{_QUOTED}|.)+?(?:\.(?= )|$))", text, re.DOTALL)


def _is_technical(sentence: str) -> bool:
    return bool(_TECHNICAL.search(re.sub(_QUOTED, "", sentence)))


def _plain(text: str, settings: dict[str, Any]) -> str:
    """Leave out the sentences that name a key or a file. In the first, which says what is the matter, use words."""
    first, *others = _sentences(text)
    if _is_technical(first):
        given = flattened(settings)
        for key, words in _INPUTS.items():
            for path in (path for path in np.atleast_1d(given.get(key, [])).tolist() if isinstance(path, str)):
                first = first.replace(path, words).replace(Path(path).name, words)
        first = re.sub(f"({_QUOTED})|({_FILE})|{_KEY}", _in_words, first)
        first = first[0].upper() + first[1:]
    return " ".join([first, *(sentence for sentence in others if not _is_technical(sentence))])


def _in_words(found: re.Match[str]) -> str:
    if found[1] or found[2]:
        return found[1] or "an input file"
    key, _, value = found[0].partition("=")
    if "." not in key:
        return quoted(value_words(f"{key}.name", value))
    return quoted(key_words(key) + f": {value}" * bool(value))
