"""Wavefront OBJ: every ``v`` statement, in order, whatever its group and whether or not a face uses it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers.cells import spans, split
from dvrep.ingestion.readers.meshes import fan
from dvrep.ingestion.readers.reading import Block, Reading
from dvrep.ingestion.readers.text import Lines, quoted, read_lines

_STATEMENTS = (
    "v|vt|vn|vp|vc|f|fo|l|p|g|o|s|mg|usemtl|mtllib|usemap|maplib|cstype|deg|bmat|step|curv|curv2|surf|parm|"
    "trim|hole|scrv|sp|end|con|bevel|c_interp|d_interp|lod|shadow_obj|trace_obj|ctech|stech|call|csh"
)


def _joined(blocks: Iterator[Lines]) -> Iterator[Lines]:
    """Lines with those that end in a backslash joined to the next."""
    held, start = list[str](), 0
    for block in blocks:
        if not held and not block.matches(r"\\\s*$").any():
            yield block
            continue
        texts, numbers = [], []
        for number, text in block:
            start = start if held else number
            text = text.rstrip()
            held.append(text.removesuffix("\\"))
            if not text.endswith("\\"):
                texts.append(" ".join(held))
                numbers.append(start)
                held = []
        yield Lines(pa.array(texts, pa.string()), np.array(numbers, np.int64))
    if held:
        raise DvrepError(f"line {start} is continued, but the file ends: it is truncated")


def read_obj(reading: Reading) -> Iterator[Block]:
    columns = choose.named_fields(reading, ("x", "y", "z"))
    seen = 0
    with reading.open() as stream:
        for lines in _joined(read_lines(stream, reading.options.encoding, comment="#")):
            for number, text in lines.where(~lines.matches(rf"^\s*({_STATEMENTS})(\s|$)"))[:1]:
                raise DvrepError(f"line {number}: {quoted(text)} is not an OBJ statement")
            is_vertex, is_face = lines.matches(r"^\s*v(\s|$)"), lines.matches(r"^\s*fo?(\s|$)")
            if is_vertex.any():
                # A weight or a colour may follow the coordinates.
                cells = split(lines.where(is_vertex))
                cells = replace(cells, starts=cells.starts + 1, widths=cells.widths - 1)
                cells.check_widths(cells.widths >= 3, 3)
                yield Block(cells.numbers(columns), lines=cells.lines)
            if reading.options.sample_surface and is_face.any():
                faces = lines.where(is_face)
                cells = split(Lines(pc.replace_substring_regex(faces.text, r"/\S*", ""), faces.numbers))
                counts = cells.widths - 1
                corners = cells.numbers_at(spans(cells.starts + 1, counts))
                # A negative number counts back from the latest vertex.
                before = np.repeat(seen + np.cumsum(is_vertex)[is_face], counts)
                yield fan(np.where(corners < 0, corners + before, corners - 1), counts)
            seen += int(is_vertex.sum())
