"""The pieces of a report. Plain strings are always escaped; only `Html` goes in as it is."""

import base64
import hashlib
import io
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib import resources
from string import Template
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simcore.analysis._display.style import COLOURS, take_legends

_MOST_WARNINGS_OPEN = 6
_MOST_ROWS_UNSCROLLED = 12
_MARKS = {"o": "○ ", "v": "▽ ", "^": "△ ", "|": "│ "}
_SPARK_WIDTH, _SPARK_HEIGHT = 120, 36
_DASHES = dict(zip(COLOURS[2:], ("9 3 2 3", "2 3", "8 2 2 2 2 2", "14 4"), strict=True))


class Html(str):
    """Markup that is already safe."""


def join(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *content: str, **attributes: object) -> Html:
    """An element. In attributes' names, `class_` means class and `data_value` data-value."""
    given = "".join(
        f' {key.strip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{given}>" + ("" if name == "img" else f"{join(*content)}</{name}>"))


def section(title: str, *content: str) -> Html:
    """A titled part of the page, or nothing if it has no content."""
    return tag("section", tag("h2", title), *content) if any(content) else Html()


def footnote(text: str) -> Html:
    return tag("p", text, class_="note")


def doubts(texts: Sequence[str]) -> Html:
    """Warnings, of which all but the first few are folded away."""
    parts = [tag("p", text, class_="warning") for text in texts]
    more = parts[_MOST_WARNINGS_OPEN:]
    folded = tag("details", tag("summary", f"{len(more)} more warnings"), *more) if more else ""
    return join(*parts[:_MOST_WARNINGS_OPEN], folded)


def cards(items: Iterable[tuple[str, str, str]]) -> Html:
    """Large figures, each between its name and a remark."""
    boxes = (tag("div", name, tag("b", value), tag("small", rest)) for name, value, rest in items)
    return tag("div", *boxes, class_="cards")


def cell(text: str, remark: str = "", value: float = math.nan) -> Html:
    """A table's cell. `value` is what its column is sorted by."""
    key = float(value) if math.isfinite(value) else None
    return tag("td", text, remark and tag("small", remark), data_value=key)


def table(
    headings: Sequence[str],
    rows: Sequence[Sequence[str]],
    levels: Sequence[str | None] = (),
    words: int = 1,
    stacks: bool = False,
) -> Html:
    """Each row is a name and then its cells. A long table scrolls, and can be searched.

    `levels` are what the filters know of each row. The first `words` columns hold words. In
    a table that `stacks` on a narrow screen, each cell carries its heading.
    """

    def headed(cells: Sequence[str]) -> Iterable[str]:
        if not stacks:
            return cells
        pairs = zip(headings[1:], cells, strict=True)
        return (
            Html(f'<td data-of="{escape(text)}"{own.removeprefix("<td")}') for text, own in pairs
        )

    head = (
        tag("th", heading, scope="col", class_="words" if at < words else None)
        for at, heading in enumerate(headings)
    )
    body = (
        tag(
            "tr",
            tag("th", name, scope="row", data_of=headings[0] if stacks else None),
            *headed(cells),
            data_levels=own,
        )
        for (name, *cells), own in zip(rows, levels or [None] * len(rows), strict=True)
    )
    whole = tag("table", tag("thead", tag("tr", *head)), tag("tbody", *body))
    kind = "table" + " long" * (len(rows) > _MOST_ROWS_UNSCROLLED) + " stacks" * stacks
    return tag("div", whole, class_=kind)


def picture(figure: Figure, description: str) -> Html:
    """A figure, held in the page. As an image, it can neither run nor fetch anything."""
    buffer = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "simcore"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # The reader's browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    content = base64.b64encode(buffer.getvalue()).decode()
    return tag("img", src=f"data:image/svg+xml;base64,{content}", alt=description)


def panels(
    draws: Sequence[Callable[[Axes], None]], description: str, levels: Sequence[str | None] = ()
) -> Html:
    """Charts under one legend. Each is a picture of its own, so they stack on a narrow screen."""
    pictures: list[Html] = []
    entries: dict[str, Any] = {}
    for draw, own in zip(draws, levels or [None] * len(draws), strict=True):
        figure = Figure(figsize=(3.9, 2.7) if draws[2:] else (4.6, 3.1), layout="constrained")
        draw(ax := figure.add_subplot())
        entries |= take_legends([ax])
        name = ax.get_title("left").replace(r"\$", "$")
        pictures.append(tag("div", picture(figure, f"{name}. {description}"), data_levels=own))
    keys = (tag("span", _key(each), text.replace(r"\$", "$")) for text, each in entries.items())
    kind = "panels" if draws[2:] else "panels few"
    return join(tag("div", *keys, class_="legend"), tag("div", *pictures, class_=kind))


def _key(handle: Any) -> Html:
    if isinstance(handle, Line2D) and handle.get_linestyle() == "None":
        return Html(_MARKS.get(str(handle.get_marker()), ""))
    if isinstance(handle, Line2D):
        colour, width = to_hex(handle.get_color()), 1.3 * handle.get_linewidth()
        dashes = _DASHES.get(colour.upper(), "7 3") if handle.is_dashed() else None
        look = {"stroke": colour, "stroke_width": width, "stroke_dasharray": dashes}
    else:
        look = {"stroke": to_hex(handle.get_facecolor(), keep_alpha=True), "stroke_width": 12}
    return tag("svg", tag("path", d="M0 6H28", **look), width=28, height=12, aria_hidden="true")


def sparkline(times: np.ndarray, curves: np.ndarray, bottom: float, top: float) -> Html:
    """A fan chart small enough for a cell. `curves` are the median and the interval's ends."""
    groups = np.unique(np.linspace(0, len(times), _SPARK_WIDTH // 2, endpoint=False).astype(int))
    x = (times[groups] - times[0]) / (np.ptp(times[groups]) or 1) * _SPARK_WIDTH
    heights = np.clip(np.nan_to_num((curves - bottom) / (top - bottom or 1)), 0, 1)

    def points(row: int, keep: np.ufunc) -> list[str]:
        # Times that share a point keep their extreme, so that no peak is skipped.
        y = _SPARK_HEIGHT - 1 - keep.reduceat(heights[row], groups) * (_SPARK_HEIGHT - 2)
        return [f"{across:.0f},{down:.1f}" for across, down in zip(x, y, strict=True)]

    outline = " ".join(points(2, np.maximum) + points(1, np.minimum)[::-1])
    return tag(
        "svg",
        tag("polygon", points=outline, fill=COLOURS[0], opacity=0.25),
        tag("polyline", points=" ".join(points(0, np.maximum)), fill="none", stroke=COLOURS[0]),
        width=_SPARK_WIDTH,
        height=_SPARK_HEIGHT,
        aria_hidden="true",
    )


def page(title: str, body: Html) -> str:
    """The whole page. Its policy lets the browser run our one script, and fetch nothing."""
    folder = resources.files("simcore.analysis._display")
    template = (folder / "page.html").read_text(encoding="utf-8")
    script = template.partition("<script>")[2].partition("</script>")[0]
    return Template(template).substitute(
        title=escape(title),
        body=body,
        style=(folder / "page.css").read_text(encoding="utf-8"),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
