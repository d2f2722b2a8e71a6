"""The interface of a kind of cloud."""

from typing import Any, ClassVar

import numpy as np

from dvrep.errors import DvrepError
from dvrep.extending import Parameter, Registry, checked

KINDS: "Registry[type[CloudKind]]" = Registry("kind", "dvrep.clouds")


class CloudKind:
    """What the numbers of a cloud mean. A subclass with a ``name`` is a new kind, and has no instances.

    A cloud is a 2-D float64 array. A table keeps it as nested lists in the column ``name``.
    """

    name: ClassVar[str]
    description: ClassVar[str]  # In the plural, for messages.
    list_depths: ClassVar[tuple[int, ...]] = (2,)  # A flat list is an array of one column.
    width_name: ClassVar[str | None] = None  # What the columns are, if all clouds need equally many.
    rows_stand_alone: ClassVar[bool] = False  # Whether a draw can do without the rows that it leaves out.
    implies: ClassVar[dict[str, Any]] = {}  # The parameters of ExpectedPersistence that say it is this kind.
    # For a filtration that does not accept this kind: the kind that ``embed`` makes, and its parameters.
    embeds_as: ClassVar["type[CloudKind] | None"] = None
    PARAMETERS: ClassVar[dict[str, Parameter]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            KINDS.add(cls.name, cls)

    @classmethod
    def check(cls, cloud: Any, first_row: int = 0) -> np.ndarray:
        """The cloud as an array in C order. Raises ``DvrepError``, which counts rows from ``first_row``."""
        raise DvrepError(f"no filtration takes {cls.description} as they are")

    @classmethod
    def from_memory(cls, clouds: list[Any], width: int | None = None) -> list[Any]:
        """A caller's list in the layout that ``check`` takes, where that needs a look at the whole list.

        ``width`` is the number of columns that a fitted model expects. Bad clouds are left for ``check``.
        """
        return clouds

    @classmethod
    def subsample(cls, cloud: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return cloud.take(rows, axis=0)

    @classmethod
    def check_embedding(cls, **given: Any) -> dict[str, Any]:
        """The keyword arguments of ``embed``, checked and with their defaults."""
        return checked(cls.PARAMETERS, given, f"the embedding of {cls.description}")

    @classmethod
    def embed(cls, cloud: Any, **parameters: Any) -> np.ndarray:
        """The cloud as one of the kind ``embeds_as``.

        Its shape must depend on this one's shape alone: the planner learns it by embedding an array of zeros.
        """
        raise DvrepError(f"{cls.description} have no embedding")
