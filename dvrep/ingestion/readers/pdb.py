"""The Protein Data Bank's format of fixed columns: the atoms of each model, each in one location."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import atoms
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers.cells import Cells
from dvrep.ingestion.readers.extras import ELEMENT, Text
from dvrep.ingestion.readers.options import Dialect
from dvrep.ingestion.readers.reading import Block, Reading
from dvrep.ingestion.readers.text import quoted, read_lines

# Each field's characters in an ATOM or HETATM line.
_FIELDS = {
    **{"x": (30, 38), "y": (38, 46), "z": (46, 54), "occupancy": (54, 60), "b_factor": (60, 66)},
    **{"atom": (12, 16), "residue": (17, 21), "chain": (21, 22), "residue_number": (22, 27)},
}
_SHIFTED = re.compile(r"[^A-Z#]+(ATOM  |HETATM)")
_MODEL = "model"
_NAMES = (*_FIELDS, ELEMENT, "record", _MODEL)
_NUMBERS = 5  # The first fields.


def _element(text: str, reading: Reading) -> str:
    """An atom's element. Where its field is blank, the format puts it at the start of the atom's name."""
    if (symbol := text[76:78].strip()).isalpha():
        return symbol
    reading.notes["atoms without an element, which their names gave"] += 1
    name = text[12:16].upper()
    letters = "".join(filter(str.isalpha, name))
    is_ion = name.strip() == text[17:21].strip().upper()
    if is_ion and (letters in atoms.SYMBOLS or text.startswith("ATOM")):
        return letters
    # A standard residue has no element of two letters, and a hydrogen's long name starts a column early.
    is_long = text.startswith("HETATM") and not (name[0] == "H" and name[2] != " ")
    return name[:2] if is_long and name[:2] in atoms.SYMBOLS else letters[:1]


class _Locations:
    """Of an atom's alternate locations in one model, the first counts; so does a position's first residue."""

    def __init__(self) -> None:
        self._residue_at: dict[str, str] = {}
        self._letter_of: dict[str, str] = {}

    def is_first(self, text: str) -> bool:
        if text[16] == " ":
            return True
        place = text[21:27] + text[72:76]
        if self._residue_at.setdefault(place, text[17:21]) != text[17:21]:
            return False
        return self._letter_of.setdefault(place + text[12:16], text[16]) == text[16]


def _atoms(reading: Reading) -> Iterator[tuple[int, int, str]]:
    """Each atom's model, counted from 0, its line and the line's text."""
    model, filled, opened, locations = 0, False, 0, _Locations()
    with reading.open() as stream:
        for line, text in chain.from_iterable(read_lines(stream, reading.options.encoding)):
            if text.startswith(("ATOM", "HETATM")):
                if len(text) < 54 or "\t" in text[:54]:
                    raise DvrepError(
                        f"line {line}: {quoted(text)} does not have x, y and z in characters 31 to 54: "
                        "it is truncated, or of another format"
                    )
                filled = True
                if locations.is_first(text):
                    yield model, line, text
                else:
                    reading.notes["alternate locations of atoms dropped"] += 1
            elif _SHIFTED.match(text):
                raise DvrepError(f"line {line}: {quoted(text)} has something before its record's name")
            elif (record := text[:6].strip()) in ("MODEL", "ENDMDL", "END"):
                model, filled, locations = model + filled, False, _Locations()
                opened = line if record == "MODEL" else 0
    if opened:
        raise DvrepError(f"the MODEL on line {opened} has no ENDMDL: the file is truncated")


def _block(held: list[tuple[int, int, str]], reading: Reading, clouds: atoms.Frames, *, alone: bool) -> Block:
    models, lines, texts = zip(*held, strict=True)
    rows = pa.array(texts, pa.string())
    symbols = atoms.elements(pa.array([_element(text, reading) or None for text in texts], pa.string()))

    def cut(start: int, stop: int) -> pa.Array:
        return pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(rows, start, stop))

    def numbers(at: int) -> np.ndarray:
        ones = np.ones(len(rows), np.int64)
        cells = Cells(cut(*_FIELDS[_NAMES[at]]), np.arange(len(rows)), ones, np.array(lines), Dialect())
        try:
            return cells.numbers([0])[:, 0]
        except DvrepError as error:
            start, stop = _FIELDS[_NAMES[at]]
            where = f"characters {start + 1} to {stop}"
            raise DvrepError(str(error).replace("column 1", where, 1).partition(" with '.'")[0]) from None

    def column(at: int) -> Any:
        name = _NAMES[at]
        if at < _NUMBERS or name in (ELEMENT, _MODEL):
            return numbers(at) if at < _NUMBERS else symbols if name == ELEMENT else np.array(models)
        if name == "record":
            return pc.if_else(pc.starts_with(rows, "ATOM"), "ATOM", "HETATM")
        words = cut(*_FIELDS[name])
        words = pc.if_else(pc.equal(words, ""), None, words)
        return Text(words) if name == "residue_number" else words

    axes = choose.chosen(reading, _NAMES[:_NUMBERS], _NUMBERS, range(3)) or [0, 1, 2]
    choose.note_values(reading, axes, _NAMES, len(_NAMES))
    block = Block(np.column_stack([numbers(at) for at in axes]), lines=np.array(lines))
    return clouds.attach(block, np.array(models), _NAMES, column, alone=alone)


def read_pdb(reading: Reading) -> Iterator[Block]:
    clouds, held = atoms.Frames(reading, _MODEL), list[tuple[int, int, str]]()
    for atom in _atoms(reading):
        # The first model is held whole, as its id depends on whether another follows.
        if atom[0] and len(held) >= atoms.BLOCK_ATOMS:
            yield _block(held, reading, clouds, alone=False)
            held = []
        held.append(atom)
    if held:
        yield _block(held, reading, clouds, alone=not held[-1][0])
