"""The explorer's live pictures, written straight as SVG. Matplotlib would take longer than the matching does."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from m5c._utils.words import counted
from m5c.estimation.balance import GOOD_SMD
from m5c.estimation.fit import Fit
from m5c.output.html import Block
from m5c.output.plots import style
from m5c.output.plots.sets import set_points
from m5c.output.plots.trees import conditions, opened_splits

_WIDTH, _HEIGHT, _CHANGED = 330, 290, "#F0E442"


def _tag(name: str, text: object = "", **attributes: Any) -> Markup:
    pairs = (
        Markup('{}="{}"').format(key.replace("_", "-"), f"{v:.1f}" if isinstance(v, float) else v)
        for key, v in attributes.items()
    )
    return Markup("<{0} {1}>{2}</{0}>").format(name, Markup(" ").join(pairs), text)


def _text(x: float, y: float, text: object, anchor: str = "start", **attributes: Any) -> Markup:
    return _tag("text", text, x=float(x), y=float(y) + 4, text_anchor=anchor, fill="currentColor", **attributes)


def _line(*points: tuple[float, float], colour: str = style.MUTED, **attributes: Any) -> Markup:
    return _tag(
        "polyline", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in points), fill="none", stroke=colour, **attributes
    )


def _dot(x: float, y: float, radius: float, colour: str, filled: bool = True) -> Markup:
    return _tag("circle", cx=float(x), cy=float(y), r=float(radius), stroke=colour, fill=colour if filled else "none")


def _figure(title: str, parts: list[Markup], height: int = _HEIGHT) -> Block:
    box = {"viewBox": f"0 0 {_WIDTH} {height}", "role": "img", "aria_label": title, "font_size": 12}
    return Block(
        _tag("figure", _tag("figcaption", title) + _tag("svg", Markup("").join(parts), **box), **{"class": "sketch"})
    )


def tree(result: Fit, changed: Collection[int]) -> Block:
    """A line for each node. Those in `changed`, whose split came or went, are marked."""
    nodes, words, opened = result.tree.nodes_, conditions(result), opened_splits(result.tree.nodes_, 10)
    units = np.bincount(result.matches.leaf, result.sample.focal.count, result.tree.n_leaves)
    marked = set(changed)
    for at in reversed(range(len(nodes))):
        if at in marked and (parent := nodes[at].parent) is not None and parent not in opened:
            marked.add(parent)
    step, parts, places, pending = (
        min(24, _HEIGHT / (2 * len(opened) + 1)),
        list[Markup](),
        dict[int, tuple[int, float]](),
        [0],
    )
    while pending:
        node = nodes[at := pending.pop()]
        x, y = places[at] = 8 + 11 * node.depth, step * (len(places) + 0.5)
        if at in marked or (node.parent in changed and node.parent in opened):
            parts.insert(
                0, _tag("rect", x=x - 5, y=y - step / 2, width=_WIDTH, height=float(step), fill=_CHANGED, opacity=0.5)
            )
        if node.parent is not None:
            parts.append(
                _line((places[node.parent][0], places[node.parent][1] + 4), (places[node.parent][0], y), (x - 3, y))
            )
        count = (
            f"{node.fit.n:,} | {units[node.leaf]:,.0f}"
            if node.leaf is not None
            else ""
            if at in opened
            else f"{node.fit.n:,} | …"
        )
        parts += [_dot(x, y, 3, style.MUTED if node.children else style.ACCENT), _text(x + 7, y, words[at] or "all")]
        parts.append(_text(_WIDTH - 2, y, count, "end"))
        pending += reversed(opened.get(at, ()))
    nouns = result.sample.nouns
    return _figure(
        f"{counted(result.tree.n_leaves, 'leaf', 'leaves')}: {nouns.comparison_units} | {nouns.focal_units}", parts
    )


def love(result: Fit) -> Block:
    table = result.balance[["smd_before", "smd_after"]].abs()
    shown = table.nlargest(15, "smd_after").sort_values("smd_before", ascending=False)
    left, top, step = 150, max(0.2, shown.max(axis=None)), min(30, (_HEIGHT - 24) / len(shown))
    scale, bottom = (_WIDTH - left - 14) / top, step * len(shown)
    parts = [
        _tag("rect", x=left, y=0, width=float(GOOD_SMD * scale), height=float(bottom), fill=style.ACCENT, opacity=0.15)
    ]
    for row, (name, (before, after)) in enumerate(zip(style.distinct(shown.index, 23), shown.to_numpy(), strict=True)):
        y, start, end = step * (row + 0.5), left + before * scale, left + after * scale
        parts += [
            _text(left - 8, y, name, "end"),
            _line((start, y), (end, y)),
            _dot(start, y, 3.5, style.MUTED, False),
            _dot(end, y, 3.5, "currentColor"),
        ]
    ticks = [0, *([GOOD_SMD] if top < 0.7 else []), round(float(top), 2)]
    parts += [_text(left + tick * scale, bottom + 12, f"{tick:g}", "middle") for tick in ticks]
    return _figure("|SMD|: ○ before, ● after" + (f"; worst {len(shown)}" if len(shown) < len(table) else ""), parts)


def _axes(points: np.ndarray, box: tuple[int, int, int, int], names: list[str]) -> tuple[np.ndarray, list[Markup]]:
    """Where these points go in a box of left, bottom, right and top; and the axes, marked at the points' extremes."""
    (left, bottom, right, top), low, high = box, np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    share = np.where(high > low, (points - low) / np.where(high > low, high - low, 1), 0.5)
    places = [left + 14, bottom - 14] + share * [right - left - 28, top - bottom + 28]
    parts = [
        _line((left, top), (left, bottom), (right, bottom)),
        _text((left + right) / 2, bottom + 25, names[0], "middle"),
    ]
    parts.append(_text(-(top + bottom) / 2, 6, names[1], "middle", transform="rotate(-90)"))
    for pick in (np.nanargmin, np.nanargmax):
        x, y = pick(points, axis=0)
        parts.append(_text(places[x, 0], bottom + 10, f"{points[x, 0]:.4g}", "middle", font_size=11))
        parts.append(_text(left - 4, places[y, 1], f"{points[y, 1]:.3g}", "end", font_size=11))
    return places, parts


def matched_set(result: Fit, at: int) -> Block:
    """The unit at this place in `treated.rows`, its candidates, and its matches by their shares."""
    points, target, shares, names = set_points(result, at)
    places, parts = _axes(np.vstack([points, target]), (52, _HEIGHT - 62, _WIDTH - 4, 2), names)
    own, other = (style.TREATED, style.CONTROL)[:: result.matched_sample.sign]
    for place, share in zip(places, shares, strict=False):
        if share:
            parts.append(_line(tuple(place), tuple(places[-1]), colour=other, opacity=0.4))
        parts.append(_dot(*place, 3 + 9 * np.sqrt(share), other, filled=share > 0))  # type: ignore[call-arg,misc]
    parts.append(
        _tag(
            "text",
            "★",
            x=float(places[-1, 0]),
            y=float(places[-1, 1]) + 8,
            text_anchor="middle",
            fill=own,
            font_size=24,
        )
    )
    size = result.matched_sample.sets.sizes[result.matched_sample.pattern[at]]
    return _figure(f"★ and {counted(size, result.sample.nouns.comparison_unit)}, sized by share", parts, _HEIGHT - 28)


def curve(values: pd.Series, current: float) -> Block:
    """One measure against ψ, with the present ψ marked."""
    points = np.column_stack([values.index, values]).astype(float)
    if np.isnan(points[:, 1]).all():
        return Block(Markup(""))
    places, parts = _axes(points, (52, 140, _WIDTH - 4, 2), ["ψ", ""])
    parts.append(_line(*map(tuple, places), colour=style.CONTROL, stroke_width=2))
    parts += [
        _dot(x, y, 6 if psi == current else 3, style.CONTROL) for psi, (x, y) in zip(values.index, places, strict=True)
    ]
    return _figure(str(values.name), parts, 175)
