"""Steps that prepare a cloud for a view. Each is plain data, and learns nothing."""

from dvrep.prepare.points import AtMost, ByDensity, Center, Densest, First, OfType, Scale, Shell
from dvrep.prepare.series import (
    Absolute,
    Channel,
    Combine,
    Derivative,
    Embed,
    Filter,
    Resample,
    Shorten,
    Smooth,
    Standardize,
    Stretch,
)

__all__ = [
    "Absolute", "AtMost", "ByDensity", "Center", "Channel", "Combine", "Densest", "Derivative", "Embed",
    "Filter", "First", "OfType", "Resample", "Scale", "Shell", "Shorten", "Smooth", "Standardize", "Stretch",
]  # fmt: skip
