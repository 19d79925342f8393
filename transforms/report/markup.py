"""HTML in which text is escaped unless it was built here."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

_COLOURS = (
    *("#4269d0", "#efb118", "#3ca951", "#a463f2", "#17b5c4", "#ff8ab7"),
    *("#9c6b4e", "#97bbf5", "#8a9a1b", "#1f5f6b", "#f28e2b", "#6b3f8f"),
)


class Markup(str):
    """Text that is already HTML."""


def tag(name: str, *children: Any, **attributes: Any) -> Markup:
    """An element. Underscores in attributes become dashes, and `class_` becomes `class`."""
    listed = "".join(f' {key.rstrip("_").replace("_", "-")}="{_value(value)}"' for key, value in attributes.items())
    return Markup(f"<{name}{listed}>{join(children)}</{name}>")


def join(children: Iterable[Any]) -> Markup:
    return Markup("".join(child if isinstance(child, Markup) else html.escape(str(child)) for child in children))


def section(title: str, note: str, *content: Markup) -> Markup:
    return tag("section", tag("h2", title), *[tag("p", note, class_="note")] * bool(note), *content)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Markup:
    listed = list(rows)
    columns = zip(header, *listed, strict=True)
    kinds = ["number" if any(isinstance(cell, int | float) for cell in column) else "text" for column in columns]

    def line(name: str, cells: Sequence[Any]) -> Markup:
        return tag("tr", *(tag(name, shown(cell), class_=kind) for cell, kind in zip(cells, kinds, strict=True)))

    body = tag("tbody", *(line("td", row) for row in listed))
    return tag("div", tag("table", tag("thead", line("th", header)), body), class_="scroll")


def shown(value: Any) -> str:
    """A value, short enough for a table's cell."""
    if isinstance(value, Markup):
        return value
    if value is None:
        return ""
    if isinstance(value, int | float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 or isinstance(value, int) else f"{value:.4g}"
    text = ", ".join(map(shown, value[:20])) if isinstance(value, list) else str(value)
    return text if len(text) <= 80 else text[:79] + "…"


def colour(cluster: int) -> str:
    return _COLOURS[cluster % len(_COLOURS)]


def _value(value: Any) -> str:
    return f"{value:.1f}" if isinstance(value, float) else html.escape(str(value))
