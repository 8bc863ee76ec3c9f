"""One self-contained HTML page of text, tables and plots. Every text given is escaped."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from repstream.errors import UsageError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOT_STYLE: dict[Any, Any] = {
    "svg.hashsalt": "repstream",  # the same plot gives the same bytes
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d5dae1 }
p, figcaption { max-width: 48rem }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #e4e8ed; text-align: left }
th { vertical-align: bottom }
.number { text-align: right }
.marked { background: #eaf2fb; font-weight: 600 }
figure { margin: 1.5rem 0 }
figcaption { font-size: 14px; color: #4b5563 }
img { max-width: 100% }
"""


def require_plots() -> None:
    """Call before long work. Raises UsageError if matplotlib is missing."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise UsageError("plots need matplotlib: pip install 'repstream[lab]'") from None


class Page:
    """Add parts in reading order, and then `write`."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level:d}>{escape(text)}</h{level:d}>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(
        self, rows: Sequence[Mapping[str, Any]], *, digits: int = 3, marked: Iterable[int] = ()
    ) -> None:
        """The columns are the rows' keys, as first seen. Rows at the `marked` places stand out."""
        columns = list(dict.fromkeys(name for row in rows for name in row))
        numeric = {name for row in rows for name in row if isinstance(row[name], int | float)}
        style = {name: ' class="number"' if name in numeric else "" for name in columns}
        head = "".join(f'<th scope="col"{style[name]}>{escape(name)}</th>' for name in columns)
        lines, marked = [f"<tr>{head}</tr>"], set(marked)
        for at, row in enumerate(rows):
            cells = (f"<td{style[name]}>{_cell(row.get(name), digits)}</td>" for name in columns)
            opening = '<tr class="marked">' if at in marked else "<tr>"
            lines.append(f"{opening}{''.join(cells)}</tr>")
        self._parts.append(f'<div class="table" tabindex="0"><table>{"".join(lines)}</table></div>')

    @contextmanager
    def plot(self, caption: str, width: float = 8.0, height: float = 3.6) -> Iterator["Figure"]:
        """Draw on the figure inside the block: `axes = figure.subplots()`. Sizes are inches."""
        require_plots()
        import matplotlib
        from matplotlib.figure import Figure

        drawing = io.BytesIO()
        with matplotlib.rc_context(_PLOT_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure(figsize=(width, height), layout="constrained")
            yield figure
            figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
        # As an image, a plot can run no script, and its ids cannot clash with another's.
        source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
        self._parts.append(
            f'<figure><img src="{source}" alt="{escape(caption)}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def html(self) -> str:
        head = (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_CSS}</style></head>"
        )
        body = [f"<body><main><h1>{self._title}</h1>", *self._parts, "</main></body></html>\n"]
        return "\n".join([head, *body])

    def write(self, path: Path) -> None:
        path.write_text(self.html(), encoding="utf-8", errors="backslashreplace")


def _cell(value: Any, digits: int) -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:z,.{digits}f}"
    return f"{value:,}" if isinstance(value, int) else escape(str(value))
