"""What the readers of molecules share: the elements, and the frames of a file as clouds."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.extras import ELEMENT, Extras
from dvrep.ingestion.readers.reading import Block, Position, Reading

_PERIODIC_TABLE = (
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr Rb Sr "
    "Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta "
    "W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs "
    "Mt Ds Rg Cn Nh Fl Mc Lv Ts Og"
)
SYMBOLS = {symbol.upper(): symbol for symbol in _PERIODIC_TABLE.split()}
_BY_NUMBER = {str(number): symbol for number, symbol in enumerate(SYMBOLS.values(), 1)}
# Rows that a reader gathers before it parses them.
BLOCK_ATOMS = 50_000


def elements(spelt: pa.Array) -> pa.Array:
    """``Cl`` for ``CL`` or ``17``. What is no element, such as a force field's ``OW``, stays as it is."""
    encoded = spelt.dictionary_encode()
    words = encoded.dictionary.to_pylist()
    symbols = [SYMBOLS.get(word.upper()) or _BY_NUMBER.get(word, word) for word in words]
    return pa.array(symbols, pa.string()).take(encoded.indices)


class Frames:
    """Names the clouds of a file of one or more frames, which the format calls ``noun``."""

    def __init__(self, reading: Reading, noun: str) -> None:
        self._reading, self._noun = reading, noun
        self._frame_of: dict[Any, int] = {}

    def attach(
        self,
        block: Block,
        frames: np.ndarray,
        names: Sequence[str],
        column: Callable[[int], Any],
        *,
        alone: bool,
    ) -> Block:
        """Give a block its clouds and columns. ``frames`` has each atom's; ``alone`` means just one."""
        extras = Extras(self._reading, names)
        if not alone:
            numbers, codes = np.unique(frames, return_inverse=True)
            block.set_clouds([*map(Position, numbers.tolist())], codes)
        extras.attach(block, column)
        if extras.ids:
            self._check_apart(block, frames)
        found = column(names.index(ELEMENT))
        block.columns[ELEMENT] = pc.cast(getattr(found, "cells", found), pa.string())
        self._reading.types[ELEMENT] = pa.string()
        self._reading.found.text_types.pop(ELEMENT, None)
        return block

    def _check_apart(self, block: Block, frames: np.ndarray) -> None:
        for owner, frame in np.unique(np.column_stack([block.owners(), frames]), axis=0).tolist():
            if self._frame_of.setdefault(block.names[owner], frame) != frame:
                raise DvrepError(
                    f"the id {block.names[owner]!r} is in more than one {self._noun}: "
                    f"add --id-column {self._noun} to tell them apart"
                )
