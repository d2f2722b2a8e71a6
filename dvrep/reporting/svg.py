"""Markup, and charts as inline SVG, so that the report needs no plotting library."""

import base64
import math
import struct
import zlib
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

Range = tuple[float, float]
Ticks = list[tuple[float, str]]


def tag(name: str, content: str = "", **attributes: Any) -> str:
    """An element. ``content`` is markup; the attributes are escaped. ``stroke_width`` is ``stroke-width``."""
    listed = ""
    for key, value in attributes.items():
        text = f"{value:.1f}" if isinstance(value, float) else str(value)
        listed += f' {key.rstrip("_").replace("_", "-")}="{escape(text)}"'
    return f"<{name}{listed}>{content}</{name}>"


def section(title: str, *contents: str) -> str:
    return tag("section", tag("h2", title) + "".join(contents)) + "\n"


def table(rows: Iterable[Sequence[str]], head: Sequence[str] = (), kind: str = "plain") -> str:
    lines = [tag("tr", "".join(tag("th", cell) for cell in head))] if head else []
    lines += [tag("tr", "".join(tag("td", cell) for cell in row)) for row in rows]
    return tag("table", "".join(lines), class_=kind)


def round_ticks(low: float, high: float, most: int) -> Ticks:
    unit = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(unit * factor for factor in (1, 2, 5, 10, 20) if (high - low) / (unit * factor) <= most)
    return [(n * step, f"{n * step:.8g}") for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def png(shares: np.ndarray, stops: Sequence[str]) -> str:
    """A data URL for ``(rows, columns)`` places on a colour scale, from 0 to 1. NaN is transparent."""
    colours = np.array([list(bytes.fromhex(stop[1:])) for stop in stops])
    palette = [np.interp(np.linspace(0, len(stops) - 1, 255), range(len(stops)), one) for one in colours.T]
    pixels = np.nan_to_num(1 + np.round(254 * shares.clip(0, 1))).astype(np.uint8)
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", *pixels.shape[::-1], 8, 3, 0, 0, 0),  # 8 bits into a palette
        b"PLTE": b"\xff\xff\xff" + np.column_stack(palette).round().astype(np.uint8).tobytes(),
        b"tRNS": b"\0",
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes()),  # A row starts with filter 0.
        b"IEND": b"",
    }
    data = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks.items()
    )
    return "data:image/png;base64," + base64.b64encode(data).decode()


class Chart:
    """A drawing area of ``width`` by ``height`` pixels that spans the ranges ``across`` and ``up``."""

    def __init__(self, width: int, height: int, across: Range, up: Range) -> None:
        self.width, self.height, self.across, self.up = width, height, across, up
        self._marks: list[str] = []

    def x(self, value: float) -> float:
        return float((value - self.across[0]) / (self.across[1] - self.across[0]) * self.width)

    def y(self, value: float) -> float:
        return float((self.up[1] - value) / (self.up[1] - self.up[0]) * self.height)

    def image(self, shares: np.ndarray, stops: Sequence[str], **style: Any) -> None:
        """Fill the area with ``shares``, whose first row is the top one."""
        size = {"width": self.width, "height": self.height, "preserveAspectRatio": "none"}
        self._marks.append(tag("image", "", href=png(shares, stops), **size, **style))

    def path(self, across: Any, up: Any, **style: Any) -> None:
        corners = " ".join(f"{self.x(a):.1f},{self.y(b):.1f}" for a, b in zip(across, up, strict=True))
        self._marks.append(tag("polyline", "", points=corners, **{"fill": "none", **style}))

    def dot(self, place: Sequence[float], radius: float, title: str, **style: Any) -> None:
        tip = tag("title", escape(title))
        self._marks.append(tag("circle", tip, cx=self.x(place[0]), cy=self.y(place[1]), r=radius, **style))

    def render(self, description: str, titles: Sequence[str], ticks_up: Ticks | None = None) -> str:
        """The chart with its axes. ``titles`` are those of the horizontal and the vertical one."""
        width, height = self.width, self.height
        if ticks_up is None:
            ticks_up = round_ticks(*self.up, max(4, height // 55))
        marks = [*self._marks, tag("rect", width=width, height=height, class_="frame")]
        for value, text in round_ticks(*self.across, max(4, width // 65)):
            marks.append(tag("path", d=f"M{self.x(value):.1f} {height}v4", class_="frame"))
            marks.append(tag("text", text, x=self.x(value), y=height + 17))
        for value, text in ticks_up:
            marks.append(tag("path", d=f"M0 {self.y(value):.1f}h-4", class_="frame"))
            marks.append(tag("text", escape(text), x=-7, y=self.y(value) + 4, class_="end"))
        left = 14 + 7 * max([4, *(len(text) for _, text in ticks_up)]) + 14 * bool(titles[1])
        marks.append(tag("text", escape(titles[0]), x=width / 2, y=height + 34))
        marks.append(tag("text", escape(titles[1]), x=-height / 2, y=12 - left, transform="rotate(-90)"))
        box = f"{-left} -8 {left + width + 16} {height + 48}"
        return tag(
            "svg", "".join(marks), viewBox=box, width=left + width + 16, role="img", aria_label=description
        )
