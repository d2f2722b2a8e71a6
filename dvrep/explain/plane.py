"""A grid over the birth-death plane, and an EPD's mass on it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from dvrep.errors import DvrepError

# Less mass than this near a pixel is drawn as none.
FAINTEST = 0.005
NEARBY = "expected bars nearby"  # The unit of ``Plane.nearby``, for axes and colour scales.
_PIXELS, _PIXELS_ON_A_LINE = 128, 256
_BLUR = 1 / 64  # Of the window's side.


class Measure(NamedTuple):
    """One dimension of one EPD."""

    points: np.ndarray  # (N, 2)
    masses: np.ndarray  # (N,) expected number of bars


class Plane(NamedTuple):
    """The square in which births and deaths run from ``low`` to ``high``, or the line of one ``birth``."""

    low: float
    high: float
    birth: float | None

    @classmethod
    def around(cls, measures: Sequence[Measure], dimension: int, limits: Any = None) -> "Plane":
        """The window of these ``limits``, or else one that holds every bar."""
        held = [one.points for one in measures if len(one.points)] or [np.array([[0.0, 1.0]])]
        first, last = min(one[:, 0].min() for one in held), max(one[:, 0].max() for one in held)
        birth = float(first) if dimension == 0 and first == last else None
        if limits is not None:
            return cls(*_checked_limits(limits), birth)
        top = max(one[:, 1].max() for one in held)
        margin = 0.06 * ((top - first) or abs(top) or 1.0)
        return cls(0.0 if 0 <= first <= top / 4 else float(first - margin), float(top + margin), birth)

    @property
    def on_a_line(self) -> bool:
        return self.birth is not None

    @property
    def deaths(self) -> np.ndarray:
        """The middle of each pixel."""
        count = _PIXELS_ON_A_LINE if self.on_a_line else _PIXELS
        return self.low + (np.arange(count) + 0.5) * (self.high - self.low) / count

    @property
    def births(self) -> np.ndarray:
        return np.array([self.birth]) if self.on_a_line else self.deaths

    @property
    def shape(self) -> tuple[int, int]:
        return (1, _PIXELS_ON_A_LINE) if self.on_a_line else (_PIXELS, _PIXELS)

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (points[:, int(self.on_a_line)] >= self.low) & (points[:, 1] < self.high)

    def nearby(self, measures: Sequence[Measure]) -> np.ndarray:
        """``(births, deaths)`` expected number of bars near each pixel, as a mean over ``measures``.

        A bar counts fully at its own pixel, and fades as a Gaussian of 1/64 of the window's side.
        """
        count, axes = self.shape[1], 1 if self.on_a_line else 2
        sigma = _BLUR * count
        margin = round(4 * sigma)  # Bars just beyond the window are near its edge all the same.
        padded = (count + 2 * margin,) * axes
        masses = np.zeros(np.prod(padded))
        for points, weights in measures:
            pixels = (points[:, -axes:] - self.low) / (self.high - self.low) * count + margin
            inside = ((pixels >= 0) & (pixels < padded[0])).all(axis=1)
            flat = np.ravel_multi_index(tuple(pixels[inside].astype(np.int64).T), padded)
            masses += np.bincount(flat, weights[inside], len(masses))
        blurred = gaussian_filter(masses.reshape(padded), sigma)[(slice(margin, -margin),) * axes]
        return blurred.reshape(self.shape) * (sigma * np.sqrt(2 * np.pi)) ** axes / max(len(measures), 1)

    def occupied(self, nearby: np.ndarray) -> np.ndarray:
        """The pixels, from the diagonal up, that have bars near them."""
        return (nearby >= FAINTEST) & (self.deaths >= self.births[:, None])


def _checked_limits(limits: Any) -> tuple[float, float]:
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise DvrepError(f"limits={limits!r} must be two finite numbers, (low, high), with low below high")
    return low, high
