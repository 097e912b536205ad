"""HTML in which all text is escaped unless it was built here."""

import html
from collections.abc import Collection, Iterable, Iterator, Sequence

from analysis.wording import printable

MOST_ROWS = 200


class Html(str):
    """Markup, as opposed to text."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(printable(part)) for part in parts))


def tag(name: str, *content: str, css: str = "", **attributes: str) -> Html:
    attributes = attributes | {"class": css} if css else attributes
    listed = "".join(f' {key}="{html.escape(printable(value))}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>" + ("" if name == "img" else f"{join(content)}</{name}>"))


def paragraph(*content: str, css: str = "") -> Html:
    return tag("p", *content, css=css)


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def table(head: Sequence[str], rows: Sequence[Sequence[str]], numeric: Collection[int] = ()) -> Html:
    """A column that is empty throughout is left out."""
    shown = [i for i in range(len(head)) if any(row[i] for row in rows)]

    def line(name: str, cells: Sequence[str]) -> Html:
        return tag("tr", *(tag(name, cells[i], css="number" if i in numeric else "") for i in shown))

    body = tag("tbody", *(line("td", row) for row in rows[:MOST_ROWS]))
    whole = tag("table", tag("thead", line("th", head)), body)
    rest = f"The first {MOST_ROWS} of {len(rows):,} rows. The source files hold all."
    note = paragraph(rest, css="aside") if len(rows) > MOST_ROWS else ""
    return tag("div", whole, note, css="table short" if len(rows) <= 12 else "table")


def tables(
    head: Sequence[str], rows: Sequence[Sequence[str]], numeric: Collection[int] = ()
) -> Iterator[Html]:
    """As many tables as it takes to show every row."""
    for start in range(0, len(rows), MOST_ROWS):
        yield table(head, rows[start : start + MOST_ROWS], numeric)


def facts(entries: dict[str, str], css: str = "") -> Html:
    """Names and their values; those without a value are left out."""
    pairs = (join([tag("dt", name), tag("dd", text)]) for name, text in entries.items() if text)
    return tag("dl", *pairs, css=css)


def blank() -> Html:
    """A line to fill in, by pen or by typing before the page is printed."""
    return tag("span", css="blank", contenteditable="plaintext-only", title="Fill in")
