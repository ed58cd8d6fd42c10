"""A web page that needs no other file and no network. All text that enters it is escaped."""

from collections.abc import Iterable
from html import escape

import pandas as pd
import plotly.graph_objects as go

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1f24; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem }
h2 { margin-top: 2.2rem } .note, figcaption { color: #59606b; font-size: .9rem }
figure { margin: 1rem 0; break-inside: avoid } .scroll, pre { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #dde1e6; text-align: right }
.good, .bad { padding: .7rem 1rem; border-radius: .4rem; font-weight: 600 }
.good { background: #e3f5ea } .bad { background: #fff3cd }
pre { background: #f4f5f7; padding: .7rem 1rem; font-size: .85rem }
"""
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)


def tag(name: str, text: str, style: str = "") -> str:
    """One element that holds plain text."""
    return f'<{name} class="{style}">{escape(text)}</{name}>'


def bullets(lines: Iterable[str]) -> str:
    """Nothing, if there are no lines."""
    items = "".join(tag("li", line) for line in lines)
    return items and f"<ul>{items}</ul>"


def table(frame: pd.DataFrame) -> str:
    """With three significant digits, or two decimals if that is more."""

    def number(value: float) -> str:
        return f"{value:,.2f}" if abs(value) >= 1 else f"{value:.3g}"

    cells = frame.to_html(index=False, na_rep="–", border=0, float_format=number)
    return f'<div class="scroll">{cells}</div>'


def figure(chart: go.Figure, reading: str) -> str:
    """An interactive figure, with one sentence on how to read it."""
    chart.update_layout(template="plotly_white")
    plot = chart.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False})
    return f"<figure>{plot}{tag('figcaption', reading)}</figure>"


def document(title: str, parts: Iterable[str]) -> bytes:
    """`parts` must come from the functions above."""
    from plotly.offline import get_plotlyjs  # slow to import

    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style><script>{get_plotlyjs()}</script>"
        f"</head><body>{tag('h1', title)}{''.join(parts)}</body></html>"
    ).encode(errors="replace")
