"""Features as tiles in a Zarr group, for rows too wide for Parquet.

The group lies in the dataset's folder, beside Parquet parts that hold each row's id and carried
columns. Its array ``values`` holds float32 features, or small counts; a feature is then
``float32(count / divisor)``, with the divisor from the parts' column ``divisors``.

Zarr only encodes and decodes tiles here, in memory. We store them, as we do parts.
"""

import importlib
import itertools
import re
from typing import Any

import numpy as np

from dvrep.errors import DvrepError, import_extra
from dvrep.storage.datasets import (
    COMMIT,
    TILES,
    ZARR_METADATA,
    Files,
    Record,
    array_attributes,
    has_outdated_tiles,
    new_tiles,
    tile_name,
)
from dvrep.storage.files import PREVIOUS, TEMPORARY, Location, json_bytes
from dvrep.storage.lock import Lock

_TILE = re.compile(r"c\.[0-9]+\.[0-9]+")
# An attribute of the array that an append keeps and an overwrite changes.
_ORIGIN = "dvrep_first_job"


def require() -> Any:
    return import_extra("zarr", "zarr", "The Zarr format")


def is_ours(folder: Location) -> bool:
    return array_attributes(folder / ZARR_METADATA) is not None


def has_array(folder: Location) -> bool:
    return array_attributes(folder / TILES / ZARR_METADATA) is not None


def check_room(folder: Location) -> None:
    if not has_array(folder) and not all(map(TEMPORARY.fullmatch, (folder / TILES).listing())):
        raise DvrepError(f"{folder / TILES} holds files that dvrep did not write; use another folder")


def present(folder: Location) -> list[str]:
    """The tiles that are in place, and what a stopped write left of others."""
    names, ours = (folder / TILES).listing(), (_TILE, TEMPORARY, PREVIOUS)
    return [f"{TILES}/{name}" for name in names if any(one.fullmatch(name) for one in ours)]


def origin(manifest: Record) -> str:
    """The token of the job that wrote a dataset's first rows."""
    return manifest["parts"][0]["name"].removesuffix(".parquet").rpartition("-")[2]


def _marks(manifest: Record) -> Record:
    return {"dvrep": origin(manifest), _ORIGIN: origin(manifest), COMMIT: manifest.get("staging")}


def _array(layout: Record, store: dict[str, Any], attributes: Record | None = None) -> Any:
    """An array that keeps its metadata and its encoded tiles in ``store``."""
    zarr = require()
    return zarr.create_array(
        zarr.storage.MemoryStore(store),
        shape=tuple(layout["shape"]),
        chunks=tuple(layout["chunks"]),
        dtype=layout["dtype"],
        chunk_key_encoding={"name": "default", "separator": "."},
        compressors=zarr.codecs.ZstdCodec(level=1, checksum=True),
        attributes=attributes,
        config={"write_empty_chunks": True},  # Else a tile of zeros would look like a missing one.
    )


def block(lock: Lock, manifest: Record) -> None:
    """Replace the array's metadata with a kind that Zarr refuses, and remove the tiles that are outdated."""
    folder = lock.folder

    def write(attributes: Record | None) -> None:
        blocker = {"zarr_format": 3, "node_type": "unfinished", "attributes": attributes}
        lock.write(folder / TILES / ZARR_METADATA, json_bytes(blocker))

    (folder / TILES).make_folder()
    if has_outdated_tiles(folder, manifest):
        write(array_attributes(folder / TILES / ZARR_METADATA))
        lock.remove([folder / name for name in {*new_tiles(manifest)} & {*present(folder)}])
    write(_marks(manifest))


def unblock(lock: Lock, manifest: Record) -> None:
    """Write the metadata of the group and of its array."""
    header = {key: manifest[key] for key in ("format", "version", "dvrep", "parameters", "tiles")}
    group = {"zarr_format": 3, "node_type": "group", "attributes": {"dvrep": header}}
    lock.write(lock.folder / ZARR_METADATA, json_bytes(group))
    store: dict[str, Any] = {}
    _array(manifest["tiles"], store, _marks(manifest))
    lock.write(lock.folder / TILES / ZARR_METADATA, store[ZARR_METADATA].to_bytes())


def remove_metadata(lock: Lock) -> None:
    """Remove the group and its array, which has no tiles left, if dvrep wrote them."""
    for file in (lock.folder / ZARR_METADATA, lock.folder / TILES / ZARR_METADATA):
        if array_attributes(file) is not None:
            lock.remove([file])
            if file.parent.name == TILES:
                file.parent.remove_folder()


def _load(files: Files, store: dict[str, Any], row: int, column: int) -> bool:
    """Put a tile in ``store``. True if it came from its final place, and False if it was staged."""
    name, data = files.read(tile_name(row, column), lambda file: (file.name, file.read_bytes()))
    store[f"c.{row}.{column}"] = importlib.import_module("zarr.buffer").cpu.Buffer.from_bytes(data)
    return name in store


def encode(old: Files, layout: Record, start: int, column: int, values: np.ndarray) -> tuple[str, bytes]:
    """The name and content of the tile with ``values`` at this row and column, after its ``old`` rows."""
    store: dict[str, Any] = {}
    array, (height, width) = _array(layout, store), layout["chunks"]
    place = start // height, column // width
    if start % height:
        _load(old, store, *place)
    array[start : start + len(values), column : column + values.shape[1]] = values
    return tile_name(*place), store["c.{}.{}".format(*place)].to_bytes()


def read(files: Files, layout: Record, first_job: str, rows: slice, columns: slice) -> np.ndarray:
    """These values of the dataset whose :func:`origin` is ``first_job``."""
    store: dict[str, Any] = {}
    array, folder = _array(layout, store), files.folder / TILES
    spans = [
        range(span.start // step, -(-span.stop // step)) if span.stop > span.start else ()
        for span, step in zip((rows, columns), layout["chunks"], strict=True)
    ]
    in_place = [_load(files, store, *place) for place in itertools.product(*spans)]
    # Tiles keep their names when a dataset is replaced. The attribute changes before any of them does.
    if (
        any(in_place)
        and (array_attributes(folder / ZARR_METADATA) or {}).get(_ORIGIN, first_job) != first_job
    ):
        raise DvrepError(f"{files.folder} was replaced after it was opened; open it again")
    try:
        return array[rows, columns]
    except (RuntimeError, ValueError) as error:
        raise DvrepError(f"{folder} has a damaged tile near row {rows.start}: {error}") from None
