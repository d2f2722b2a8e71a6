"""Steps that prepare a cloud for a view. Each is plain data, and learns nothing."""

from dvrep.prepare.points import Center, Densest, OfType, Scale, Shell
from dvrep.prepare.series import Channel, Derivative, Embed, Shorten, Smooth, Standardize, Stretch

__all__ = [
    "Center", "Channel", "Densest", "Derivative", "Embed", "OfType", "Scale", "Shell", "Shorten", "Smooth",
    "Standardize", "Stretch",
]  # fmt: skip
