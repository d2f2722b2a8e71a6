"""STL, text or binary, through trimesh."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from dvrep.errors import DvrepError, import_extra
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers import reading as binary
from dvrep.ingestion.readers.converted import damage_named
from dvrep.ingestion.readers.reading import Block, Reading

_HEADER, _FACET = 84, 50


def _corners(stl: Any, data: bytes) -> np.ndarray:
    """Three rows for each triangle. A binary file may start with "solid" too, so its size decides."""
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    size = _HEADER + count * _FACET
    if len(data) >= size and not data[size:].strip(b"\x00\r\n \x1a"):
        return np.asarray(stl.load_stl_binary(io.BytesIO(data[:size])).get("vertices", np.empty((0, 3))))
    if b"\x00" in data.rstrip(b"\x00") or not re.match(rb"(?i)(\xef\xbb\xbf)?\s*solid", data):
        if len(data) >= size:
            raise binary.overlong(f"{count:,} triangles")
        raise binary.truncated("triangles", count, max(len(data) - _HEADER, 0) // _FACET)
    # trimesh looks for its keywords in the solids' names too, and passes over a solid that does not end.
    text = b"\n".join(data.removeprefix(b"\xef\xbb\xbf").lower().splitlines())
    text = re.sub(rb"(?m)^[ \t]*((end)?solid).*", rb"\1", text).strip()
    if not text.endswith(b"endsolid"):
        raise DvrepError("the file ends before endsolid: it is truncated")
    loaded = stl.load_stl_ascii(io.BytesIO(text.decode("ascii").encode()))
    solids = loaded["geometry"].values() if "geometry" in loaded else [loaded]
    corners = np.concatenate([np.empty((0, 3)), *(solid["vertices"] for solid in solids)])
    if not len(corners) == text.count(b"vertex") == 3 * text.count(b"endfacet"):
        raise DvrepError("a facet does not have three vertices of three numbers each")
    return corners


def read_stl(reading: Reading) -> Iterator[Block]:
    stl = import_extra("trimesh.exchange.stl", "mesh", "Reading STL")
    columns = choose.named_fields(reading, ("x", "y", "z"))
    with reading.open() as stream, damage_named("STL"):
        corners = binary.as_float(_corners(stl, stream.read()))
    if reading.options.sample_surface:
        yield Block(corners[:, columns], triangles=np.arange(len(corners)).reshape(-1, 3))
        return
    firsts = np.sort(np.unique(corners, axis=0, return_index=True)[1])
    if len(firsts) < len(corners):
        reading.leave_out("repeats of vertices", "STL lists a vertex again for each of its triangles")
    yield Block(corners[firsts][:, columns])
