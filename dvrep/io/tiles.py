"""Features as tiles in a Zarr group, for rows too wide for Parquet.

The group lies in the dataset's folder, beside Parquet parts that hold each row's id and carried
columns. Its array ``values`` holds float32 features, or small counts; a feature is then
``float32(count / divisor)``, with the divisor from the parts' column ``divisors``.
"""

import importlib
import json
from typing import Any

import numpy as np

from dvrep.errors import DvrepError, import_extra
from dvrep.io.files import Location

GROUP = "zarr.json"
_ARRAY = "values"


def require() -> Any:
    return import_extra("zarr", "zarr", "The Zarr format")


def _store(place: Location) -> Any:
    storage = require().storage
    return (
        storage.LocalStore(place.path)
        if place.is_local
        else storage.FsspecStore.from_mapper(place.fs.get_mapper(place.path))
    )


def _is_marked(file: Location) -> bool:
    try:
        return "dvrep" in json.loads(file.read_bytes())["attributes"]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return False


def is_ours(folder: Location) -> bool:
    return _is_marked(folder / GROUP)


def _tile_files(folder: Location) -> dict[tuple[int, int], Location]:
    names = (name.split(".") for name in (folder / _ARRAY).listing())
    places = [name[1:] for name in names if len(name) == 3 and name[0] == "c" and "".join(name[1:]).isdigit()]
    return {(int(row), int(column)): folder / _ARRAY / f"c.{row}.{column}" for row, column in places}


def remove(folder: Location) -> None:
    """Remove the group and its tiles, if dvrep wrote them."""
    if is_ours(folder):
        (folder / GROUP).remove()
    if _is_marked(folder / _ARRAY / GROUP):
        for file in _tile_files(folder).values():
            file.remove()
        (folder / _ARRAY / GROUP).remove()


def missing(folder: Location, manifest: dict[str, Any]) -> list[str]:
    """The tiles that a manifest promises and the folder lacks. Zarr would read them as zeros."""
    if "tiles" not in manifest:
        return []
    grid = np.ndindex(
        *(
            -(-size // step)
            for size, step in zip(manifest["tiles"]["shape"], manifest["tiles"]["chunks"], strict=True)
        )
    )
    present = _tile_files(folder)
    return [f"{_ARRAY}/c.{row}.{column}" for row, column in grid if (row, column) not in present]


def prepare(folder: Location, layout: dict[str, Any], old_rows: int, token: str) -> set[tuple[int, int]]:
    """Make room for a job's rows after ``old_rows``, and give the tiles that it has finished."""
    zarr, place = require(), folder / _ARRAY
    resumed = _is_marked(place / GROUP) and (place / GROUP).read_json()["attributes"]["dvrep"] == token
    if not _is_marked(place / GROUP) and place.listing():
        raise DvrepError(f"{place} holds files that dvrep did not write; use another folder")
    # The row of tiles that old and new rows share exists already, so it is always written again.
    first_new = -(-old_rows // layout["chunks"][0])
    fresh = {tile: file for tile, file in _tile_files(folder).items() if tile[0] >= first_new}
    if resumed:
        return set(fresh)
    for file in fresh.values():
        file.remove()
    draft: dict[str, Any] = {}
    zarr.create_array(
        zarr.storage.MemoryStore(draft),
        shape=tuple(layout["shape"]),
        chunks=tuple(layout["chunks"]),
        dtype=layout["dtype"],
        chunk_key_encoding={"name": "default", "separator": "."},
        compressors=zarr.codecs.ZstdCodec(level=1, checksum=True),
        attributes={"dvrep": token},
    )
    with (place / GROUP).writing() as sink:
        sink.write(draft[GROUP].to_bytes())
    return set()


def write(folder: Location, start: int, column: int, values: np.ndarray) -> None:
    """Store ``values`` at this row and column. They lie within one tile."""
    # Zarr encodes the tile in memory and we store it, so that the write is atomic on every store.
    zarr, place = require(), folder / _ARRAY
    buffer = importlib.import_module("zarr.buffer").cpu.Buffer.from_bytes
    draft = {GROUP: buffer((place / GROUP).read_bytes())}
    # Zarr would leave out a tile of zeros, but a tile's file is what marks it as done.
    array = zarr.open_array(zarr.storage.MemoryStore(draft), mode="r+")
    array = array.with_config({"write_empty_chunks": True})
    name = f"c.{start // array.chunks[0]}.{column // array.chunks[1]}"
    if start % array.chunks[0]:
        draft[name] = buffer((place / name).read_bytes())
    array[start : start + len(values), column : column + values.shape[1]] = values
    with (place / name).writing() as file:
        file.write(draft[name].to_bytes())


def publish(folder: Location, header: dict[str, Any]) -> None:
    """Write the group's own metadata. Until then ``zarr.open`` refuses the folder."""
    (folder / GROUP).write_json({"zarr_format": 3, "node_type": "group", "attributes": {"dvrep": header}})


def read(folder: Location, rows: slice, columns: slice) -> np.ndarray:
    try:
        return require().open_array(_store(folder / _ARRAY), mode="r")[rows, columns]
    except (RuntimeError, ValueError) as error:
        if isinstance(error, DvrepError):
            raise
        raise DvrepError(f"{folder / _ARRAY} has a damaged tile near row {rows.start}: {error}") from None
