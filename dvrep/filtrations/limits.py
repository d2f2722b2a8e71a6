"""Refusing a diagram that would take too much time or memory, before it is computed."""

from dvrep.errors import DvrepError
from dvrep.filtrations.settings import Settings

_MOST_SECONDS = 60.0
_MOST_BYTES = 4 * 2**30


def check_limits(settings: Settings, size: int, width: int) -> None:
    """Refuse a subsample whose diagram would take over a minute or over 4 GiB, unless the limits are off."""
    engine = settings.engine

    def fits(size: int) -> bool:
        seconds, memory = engine.cost(size, width)
        return seconds <= _MOST_SECONDS and memory <= _MOST_BYTES

    if not settings.check_limits or fits(size):
        return
    most = 0
    for bit in reversed(range(int(size).bit_length())):
        most += fits(most + (1 << bit)) << bit
    seconds, memory = engine.cost(size, width)
    fixes = [f"Lower subsample_size to {most:,} or less", *engine.ways_to_save(size, width)]
    raise DvrepError(
        f"H{settings.homology_dimensions[-1]} of the {settings.filtration} filtration on {size:,} points "
        f"would take about {_rounded(seconds)} s and {_rounded(memory / 2**30)} GiB for each draw"
        f"{' (perhaps less, with its threshold)' if settings.threshold else ''}; the limits are "
        f"{_MOST_SECONDS:.0f} s and {_MOST_BYTES >> 30} GiB. {', '.join(fixes)}, "
        "or override with check_limits=False (--no-check-limits)"
    )


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
