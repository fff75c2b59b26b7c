"""Check that the user has settled every word of a scenario file that changes what its values mean."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

from cdcjax.readers.scenarios.series import Series
from cdcjax.readers.series_names import saying, series_in, typed

RETURNS = ("simple", "log", "cumulative")
_CONVERT = "Convert the values to each step's simple, nominal rates, and take that word out."


class Meaning(NamedTuple):
    """The `economy.` keys that say what the values mean. None leaves the matter to the file."""

    returns: str | None
    real_returns: bool | None
    scenarios_in: str | None = None
    year_zero: str | None = None

    def agrees_with(self, heading: str) -> bool:
        """Whether a heading describes the stock's returns as these keys do."""
        form = next((word for word in RETURNS[1:] if saying(word, [heading])), "simple")
        return form == (self.returns or "simple") and bool(saying("real", [heading])) == bool(self.real_returns)

    def form_of(self, series: str, heading: str) -> str:
        """Return the form of a series' values.

        `returns` gives it for the stock, and for any other series whose own heading has the same word. The rest are
        simple rates.
        """
        if self.returns in RETURNS[1:] and (series == "stock_return" or saying(self.returns, [heading])):
            return self.returns
        return "simple"


def meaning_problems(parts: tuple[Series, ...], meaning: Meaning, *, is_stock_mapped: bool) -> Iterator[str]:
    """Yield a problem for each word that is not settled, with the key or the edit that settles it.

    The stock is the first of `parts`.
    """
    stock, *others = parts
    yield from _form_problems(stock, meaning)
    is_nominal = saying("nominal", [stock.title]) and not saying("real", [stock.title])
    if meaning.real_returns is None and not is_nominal and (text := saying("real", stock.texts)):
        yield (
            f"{stock.spool.place} says {text!r}, so its stock returns may be after inflation. If they are, set "
            "economy.real_returns=true. If they are nominal, set economy.real_returns=false."
        )
    if not is_stock_mapped and (text := _other_than_stock(stock)):
        field = "stock_index" if stock.is_index else "stock_return"
        yield (
            f"{stock.spool.place} says {text!r}, so it may not hold the stock's total return. Give a file that does. "
            f"To use these values as the stock's, set 'economy.columns.{field}={typed(stock.title or text)}'."
        )
    for part in others:
        words = ["log", "cumulative"] if not part.is_index else ["log"]
        if part.name == "wage_growth":
            words.append("real")
        for word in words:
            is_settled = word == part.form or (word != "real" and meaning.returns is None and saying(word, stock.texts))
            if not is_settled and saying(word, [part.title]):
                yield f"{part.spool.place}: {part.title!r} gives {part.name}, but says that it is {word}. {_CONVERT}"


def _form_problems(stock: Series, meaning: Meaning) -> Iterator[str]:
    place = stock.spool.place
    log = saying("log", stock.texts)
    cumulative = saying("cumulative", stock.texts)
    if meaning.returns == "simple":
        return
    if stock.is_index:
        if meaning.returns == "log":
            yield f"economy.returns=log is for each step's returns, but {place} holds levels. Remove the key."
        elif log:
            yield (
                f"{place} says {log!r}, and holds levels. If they are logarithms, replace each by its exponential. "
                "If they are not, set economy.returns=simple."
            )
    elif log and cumulative:
        yield f"{place} says that its returns are both log and cumulative, which no key describes. {_CONVERT}"
    elif meaning.returns is None and (log or cumulative):
        form = "log" if log else "cumulative"
        yield (
            f"{place} says {log or cumulative!r}, so its stock returns may be {form} returns. If they are, set "
            f"economy.returns={form}. If each is the simple return of one step, set economy.returns=simple."
        )


def _other_than_stock(stock: Series) -> str | None:
    """Return the text, if any, that names a part of the stock's return, or another series altogether."""
    if part_only := saying("part of a return", stock.texts):
        return part_only
    if series_in(stock.title) == "stock_return":
        return None
    return saying("another asset", stock.texts) or next(
        (text for text in stock.texts if series_in(text) not in (None, "stock_return")), None
    )


def warn_of_scope(parts: tuple[Series, ...], meaning: Meaning) -> None:
    """Warn of the series of growth that the keys leave as they are."""
    place = parts[0].spool.place
    simple = [part.name for part in parts[1:] if part.name != "real_yield" and part.form == "simple"]
    if meaning.returns in RETURNS[1:] and simple:
        warnings.warn(
            f"{place}: economy.returns={meaning.returns} is not applied to {' or '.join(simple)}. To apply it to a "
            f"series other than the stock, put the word {meaning.returns} in that series' heading.",
            stacklevel=3,
        )
    if meaning.real_returns and any(part.name == "wage_growth" for part in parts):
        warnings.warn(f"{place}: economy.real_returns is for the stock. Pay growth is read as nominal.", stacklevel=3)
