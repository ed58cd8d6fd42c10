"""A web page that needs no other file and no network. All text that enters it is escaped."""

import re
from collections.abc import Iterable, Mapping
from html import escape, unescape

import pandas as pd
import plotly.graph_objects as go

from mixloo_core.errors import FLAG, number

_OPTIONS = re.compile(rf" ?\((?:{FLAG.pattern}(?:, )?)+\)")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1f24; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem }
h2 { margin-top: 2.2rem } .note, figcaption { color: #59606b; font-size: .9rem }
figure { margin: 1rem 0; break-inside: avoid } .scroll, pre { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #dde1e6; text-align: right }
.good, .bad { padding: .7rem 1rem; border-radius: .4rem; font-weight: 600 }
.good { background: #e3f5ea } .bad { background: #fff3cd }
dl { display: grid; grid-template-columns: fit-content(35%) 1fr; gap: .2rem 1rem; font-size: .9rem }
dt { font-weight: 600 } dd { margin: 0 }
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


def without_options(line: str) -> str:
    """The reader has no command line."""
    return _OPTIONS.sub("", line)


def notes(lines: Iterable[str]) -> str:
    """Without the options that they cite."""
    return bullets(map(without_options, lines))


def folded(title: str, code: str) -> str:
    """Text to copy, which a click unfolds."""
    return f"<details>{tag('summary', title)}{tag('pre', code)}</details>"


def definitions(meanings: Mapping[str, str]) -> str:
    """Terms, each beside its meaning."""
    return f"<dl>{''.join(tag('dt', k) + tag('dd', v) for k, v in meanings.items())}</dl>"


def words(parts: Iterable[str]) -> str:
    """The prose, the tables and the figures' labels in these parts, without their code."""
    page = " ".join(parts)
    labels = re.findall(r'"(?:name|text)":"([^"]*)"', page)
    prose = re.sub(r"<(script|pre)\b.*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL)
    return unescape(" ".join([prose, *labels]))


def table(frame: pd.DataFrame) -> str:
    """With three significant digits, or two decimals if that is more."""

    def cell(value: float) -> str:
        return f"{value:,.2f}" if 1 <= abs(value) < 1e12 else number(value)

    cells = frame.to_html(index=False, na_rep="–", border=0, float_format=cell)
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
