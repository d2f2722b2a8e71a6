"""The checked parameters of subsampling and persistence."""

import math
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from dvrep._random import resolve_seed
from dvrep.errors import DvrepError, check_choice, check_dimensions, check_flag, check_int, check_number

# SciPy's metrics under one spelling each, so that equal metrics compare equal in stored parameters.
METRICS = (
    "euclidean", "precomputed", "braycurtis", "canberra", "chebyshev", "cityblock", "correlation", "cosine",
    "dice", "hamming", "jaccard", "jensenshannon", "mahalanobis", "minkowski", "rogerstanimoto", "russellrao",
    "seuclidean", "sokalsneath", "sqeuclidean", "yule",
)  # fmt: skip
_SPELLINGS = {"l2": "euclidean", "l1": "cityblock", "manhattan": "cityblock"}
_AUTO_SIZES = {"rips": 256, "alpha": 2048}
# The largest prime that GUDHI's simplex tree takes.
_LARGEST_FIELD = 46337


@dataclass(frozen=True)
class Settings:
    """The parameters of ``ExpectedPersistence``. Build one with ``checked``."""

    filtration: str = "rips"
    homology_dimensions: tuple[int, ...] = (0, 1)
    n_subsamples: int = 50
    subsample_size: int | float | str = "auto"
    metric: str = "euclidean"
    threshold: float | None = None
    min_persistence: float = 0.0
    coefficient_field: int = 2
    backend: str = "auto"
    check_limits: bool = True
    random_state: int = 0

    @classmethod
    def checked(cls, **parameters: Any) -> "Settings":
        """Validate parameters and bring each to one plain type. Those left out take their defaults."""
        unknown = sorted(set(parameters) - set(cls.__dataclass_fields__))
        if unknown:
            raise DvrepError(f"{unknown[0]!r} is not a parameter of ExpectedPersistence")
        given = cls(**parameters)
        filtration = check_choice("filtration", given.filtration, _AUTO_SIZES)
        return cls(
            filtration=filtration,
            homology_dimensions=check_dimensions(given.homology_dimensions),
            n_subsamples=check_int("n_subsamples", given.n_subsamples, 1),
            subsample_size=_check_size(given.subsample_size),
            metric=_check_metric(given.metric, filtration),
            threshold=_check_threshold(given.threshold),
            min_persistence=check_number("min_persistence", given.min_persistence),
            coefficient_field=_check_field(given.coefficient_field),
            backend=check_choice("backend", given.backend, ("auto", "gudhi")),
            check_limits=check_flag("check_limits", given.check_limits),
            random_state=resolve_seed(given.random_state),
        )

    def parameters(self) -> dict[str, Any]:
        """All that decides the diagrams, as JSON types. ``checked`` takes it back."""
        parameters = asdict(self) | {"homology_dimensions": list(self.homology_dimensions)}
        del parameters["backend"], parameters["check_limits"]
        return parameters

    def size(self, n_points: int) -> int:
        """The number of points in each subsample of a cloud of ``n_points``."""
        if isinstance(self.subsample_size, str):
            wanted = min(n_points // 2, _AUTO_SIZES[self.filtration])
        elif isinstance(self.subsample_size, float):
            # The nudge makes 0.29 of 100 points 29, though the product of the floats is 28.999...
            wanted = math.floor(self.subsample_size * n_points * (1 + 2.0**-50))
        else:
            wanted = self.subsample_size
        return int(min(max(wanted, 1), n_points))


def _check_size(value: Any) -> int | float | str:
    if isinstance(value, str) and value == "auto":
        return value
    if isinstance(value, Integral):
        if not isinstance(value, bool) and int(value) >= 1:
            return int(value)
    elif isinstance(value, Real) and 0 < float(value) <= 1:
        # Through its decimal spelling, a float32 0.02 is 0.02 and not 0.0199999995.
        return float(str(value) if isinstance(value, np.floating) else value)
    raise DvrepError(
        f"subsample_size={value!r} must be a count (an integer of at least 1), "
        "a fraction (a float above 0, up to 1.0) or 'auto'"
    )


def _check_metric(value: Any, filtration: str) -> str:
    metric = check_choice(
        "metric", _SPELLINGS.get(value, value) if isinstance(value, str) else value, METRICS
    )
    if filtration == "alpha" and metric != "euclidean":
        raise DvrepError(
            f"metric={value!r} needs filtration='rips': the alpha filtration takes Euclidean coordinates only"
        )
    return metric


def _check_threshold(value: Any) -> float | None:
    if value is None or (isinstance(value, Real) and float(value) == math.inf):
        return None
    return check_number("threshold", value, positive=True)


def _check_field(value: Any) -> int:
    field = check_int("coefficient_field", value, 2)
    if field > _LARGEST_FIELD or any(field % factor == 0 for factor in range(2, math.isqrt(field) + 1)):
        raise DvrepError(f"coefficient_field={value!r} must be a prime, from 2 to {_LARGEST_FIELD}")
    return field
