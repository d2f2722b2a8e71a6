"""Steps that prepare a cloud for a view. Each is plain data, and learns nothing."""

from dvrep.prepare.points import AtMost, ByDensity, Center, Densest, First, OfType, Scale, Shell
from dvrep.prepare.series import Channel, Derivative, Embed, Shorten, Smooth, Standardize, Stretch

__all__ = [
    "AtMost", "ByDensity", "Center", "Channel", "Densest", "Derivative", "Embed", "First", "OfType", "Scale",
    "Shell", "Shorten", "Smooth", "Standardize", "Stretch",
]  # fmt: skip
