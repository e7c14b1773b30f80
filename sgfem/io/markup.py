"""HTML in which every text stays text, whoever wrote it."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Finished markup. Any other string is escaped where it is put into an element."""

    __slots__ = ()


def element(tag: str, *content: str, **attributes: str) -> Html:
    given = "".join(f' {name}="{escape(value)}"' for name, value in attributes.items())
    inner = "".join(x if isinstance(x, Html) else escape(x) for x in content)
    return Html(f"<{tag}{given}>" if tag in ("img", "meta") else f"<{tag}{given}>{inner}</{tag}>")


def html_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """Return a table, in which the first cell of each row heads it."""
    head = [element("thead", element("tr", *(element("th", x) for x in headings)))] if headings else []
    body = (element("tr", element("th", name), *(element("td", x) for x in cells)) for name, *cells in rows)
    return element("table", *head, element("tbody", *body))
