"""Plain charts as SVG, for the reports that a gateway makes without a plotting library."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from typing import Literal, NamedTuple

_WIDTH, _HEIGHT = 860, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 100, 840, 34, 215
_BAR = 0.4  # Half its width, where the places are whole numbers.

Form = Literal["bars", "whiskers", "crosses", "dots", "line", "band", "spans"]
_Scale = Callable[[float], float]


class Series(NamedTuple):
    """Each point is (x, y). For whiskers and a band it is (x, low, high), for spans (from, to)."""

    form: Form
    points: Iterable[Sequence[float]]
    colour: str
    label: str = ""


def chart(
    series: Iterable[Series], y_label: str, x_label: str = "", names: Sequence[str] = ()
) -> str:
    """With `names`, x counts them from zero. The y axis always shows zero."""
    drawn = [
        each._replace(points=[p for p in each.points if all(map(math.isfinite, p))])
        for each in series
    ]
    points = [point for each in drawn if each.form != "spans" for point in each.points]
    x_ticks = _ticks([point[0] for point in points])
    y_ticks = _ticks([0.0, *(value for point in points for value in point[1:])])
    low, high = (-0.6, len(names) - 0.4) if names else (min(x_ticks), max(x_ticks))
    x, y = _scale(low, high, _LEFT, _RIGHT), _scale(min(y_ticks), max(y_ticks), _BOTTOM, _TOP)

    parts = [f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="#fff"/>']
    for value, text in y_ticks.items():
        parts.append(f'<path d="M{_LEFT} {y(value)}H{_RIGHT}" stroke="#e4e8ed"/>')
        parts.append(_text(text, _LEFT - 6, y(value) + 4, "end"))
    parts += (_text(name, x(n) + 4, _BOTTOM + 6, "end", -90) for n, name in enumerate(names))
    if not names:
        parts += (_text(text, x(value), _BOTTOM + 18, "middle") for value, text in x_ticks.items())
    parts.append(_text(x_label, (_LEFT + _RIGHT) / 2, _BOTTOM + 42, "middle"))
    parts.append(_text(y_label, 14, (_TOP + _BOTTOM) / 2, "middle", -90))
    parts += (_path(each, "".join(_outline(each, x, y))) for each in drawn)
    parts.append(f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}M{_LEFT} {y(0)}H{_RIGHT}" stroke="#16202c"/>')
    for n, each in enumerate(each for each in drawn if each.label):
        left = _LEFT + 170 * n
        key = _mark(each.form, left + 6, 14) if each.form in _MARKS else f"M{left} 9h12v10h-12z"
        parts += _path(each, key), _text(each.label, left + 18, 18, "start")
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" '
        f'viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="12">'
        f"{''.join(parts)}</svg>"
    )


def _ticks(values: Sequence[float]) -> dict[float, str]:
    """Round numbers that enclose the values, with their labels.

    >>> list(_ticks([-0.03, 0.17]).values())
    ['-0.05', '0.00', '0.05', '0.10', '0.15', '0.20']
    """
    low, high = min(values, default=0.0), max(values, default=0.0)
    if high - low <= 1e-9 * max(abs(high), 1e-3):
        high = low + (abs(low) or 1)
    exponent = math.floor(math.log10((high - low) / 5))
    step = next(s for n in (1, 2, 5, 10) if 5 * (s := n * 10.0**exponent) >= high - low)
    decimals = max(0, -math.floor(math.log10(step)))
    counts = range(math.floor(low / step), math.ceil(high / step) + 1)
    return {n * step: f"{n * step:,.{decimals}f}" for n in counts}


def _scale(low: float, high: float, start: float, end: float) -> _Scale:
    return lambda value: round(start + (end - start) * (value - low) / (high - low), 1)


_MARKS = {"crosses": "m-4 -4l8 8m0 -8l-8 8", "dots": "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0 -8 0"}


def _mark(form: Form, x: float, y: float) -> str:
    return f"M{x} {y}{_MARKS[form]}"


def _outline(series: Series, x: _Scale, y: _Scale) -> Iterator[str]:
    points = list(series.points)
    match series.form:
        case "bars":
            yield from (f"M{x(a - _BAR)} {y(0)}V{y(b)}H{x(a + _BAR)}V{y(0)}z" for a, b in points)
        case "whiskers":
            yield from (f"M{x(at)} {y(low)}V{y(high)}" for at, low, high in points)
        case "spans":
            for start, end in points:
                left, right = (min(max(x(each), _LEFT), _RIGHT) for each in (start, end))
                yield f"M{left} {_TOP}V{_BOTTOM}H{right}V{_TOP}z"
        case "line" | "band":
            back = [(at, high) for at, _, high in points[::-1]] if series.form == "band" else []
            for n, (at, value, *_) in enumerate([*points, *back]):
                yield f"{'L' if n else 'M'}{x(at)} {y(value)}"
        case _:
            yield from (_mark(series.form, x(at), y(value)) for at, value in points)


def _path(series: Series, outline: str) -> str:
    is_stroked = series.form in ("whiskers", "crosses", "line")
    paint = 'fill="none" stroke-width="1.5" stroke' if is_stroked else "fill"
    return f'<path d="{outline}" {paint}="{series.colour}"/>'


def _text(text: str, x: float, y: float, anchor: str, turn: int = 0) -> str:
    place = f'transform="translate({x:.1f} {y:.1f}) rotate({turn})"'
    return f'<text {place} text-anchor="{anchor}">{escape(text)}</text>'
