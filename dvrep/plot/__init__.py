"""Pictures of clouds, EPDs, codebooks, features and explanations. They need the extra ``plot``.

Each function draws on the matplotlib axes ``ax``, or on those of a new figure, and returns them.
"""

from dvrep.plot._cells import codebook
from dvrep.plot._diagrams import epd, explanation
from dvrep.plot._points import cloud, embedding

__all__ = ["cloud", "codebook", "embedding", "epd", "explanation"]
