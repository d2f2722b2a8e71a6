"""Stored EPDs and features as Dask collections."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from dvrep.cluster.blocks import grid, regular
from dvrep.cluster.features import even_slices
from dvrep.cluster.frames import to_frame
from dvrep.cluster.tasks import task
from dvrep.epd import offsets_of
from dvrep.errors import DvrepError
from dvrep.storage import zarr_tiles
from dvrep.storage.datasets import MANIFEST, MARKER, Contents, Files, Record, check_header, open_dataset
from dvrep.storage.files import Location, digest
from dvrep.storage.parquet import open_parquet
from dvrep.storage.schemas import (
    DIMENSION,
    FEATURES,
    epd_type,
    feature_column,
    feature_type,
    feature_width,
    features_from_table,
)

DIVISORS = "divisors"
_PARTITION_BYTES = 64 << 20


class Part:
    """Some rows of one file. Opaque to Dask, which would otherwise hash and walk it."""

    def __init__(self, dataset: "Dataset", record: Record, first_row: int, rows: slice = slice(None)) -> None:
        self.files, self.schema, self.layout = dataset.files, dataset.schema, dataset.manifest.get("tiles")
        self._origin = zarr_tiles.origin(dataset.manifest)
        self.name, self.first_row, self.rows = record["name"], first_row, rows
        self.length = len(range(record["rows"])[rows])
        self._token = digest(
            [
                dataset.folder.path,
                dataset.manifest.get("staging"),
                record["name"],
                record["bytes"],
                repr(rows),
            ]
        )

    def __dask_tokenize__(self) -> str:
        return self._token

    def table(self, columns: Sequence[str] | None = None) -> pa.Table:
        schema = pa.schema([self.schema.field(name) for name in columns or self.schema.names])
        tiled = self.layout is not None and FEATURES in schema.names
        held = [name for name in schema.names if not (tiled and name == FEATURES)]
        table = self._read(held)
        if tiled:
            assert self.layout is not None
            values = self.values(slice(0, self.layout["shape"][1]))
            table = (
                table.append_column(FEATURES, feature_column(values, None))
                if held
                else pa.table({FEATURES: feature_column(values, None)})
            )
        # A view, not a cast, so that the columns take the note of their types without a copy.
        chunks = [
            [
                chunk.view(field.type) if chunk.type == field.type else chunk.cast(field.type)
                for chunk in table[field.name].chunks
            ]
            for field in schema
        ]
        return pa.table(
            [pa.chunked_array(own, field.type) for own, field in zip(chunks, schema, strict=True)],
            schema=schema,
        )

    def _read(self, columns: list[str]) -> pa.Table:
        def read(file: Location) -> pa.Table:
            with open_parquet(file) as parquet:
                return parquet.read(columns, use_threads=False)[self.rows]

        return self.files.read(self.name, read)

    def values(self, columns: slice) -> np.ndarray:
        """These columns of its features, float32."""
        if self.layout is None:
            return features_from_table(self.table())[:, columns]
        rows = slice(self.first_row, self.first_row + self.length)
        values = zarr_tiles.read(self.files, self.layout, self._origin, rows, columns)
        if self.layout["group_widths"] is None:
            return values
        divisors = self._read([DIVISORS])[0].combine_chunks().flatten().to_numpy().reshape(self.length, -1)
        out = np.empty(values.shape, np.float32)
        bounds = np.clip(offsets_of(self.layout["group_widths"]) - columns.start, 0, values.shape[1])
        for group, (start, stop) in enumerate(itertools.pairwise(bounds)):
            np.divide(
                values[:, start:stop], divisors[:, group, None], out=out[:, start:stop], dtype=np.float64
            )
        return out


class Dataset(NamedTuple):
    """A finished dataset of EPDs or features."""

    files: Files
    manifest: Record
    schema: pa.Schema

    @property
    def folder(self) -> Location:
        return self.files.folder

    @classmethod
    def open(cls, folder: Location, kind: str) -> "Dataset":
        """The dataset in ``folder``, or in the run that ``folder`` holds."""
        if folder.is_file():
            raise DvrepError(f"{folder} is a file; give the folder that holds the {kind}")
        if (record := (folder / "run.json").read_json()) is not None:
            check_header(record, folder / "run.json", "run")
            if record.get("status") != "finished":
                if (folder / kind / MANIFEST).read_if_there() is None:
                    raise DvrepError(f"{folder} is unfinished; run the same command again to complete it")
                if (kind == "features" or "replacing" in record) and not (folder / kind / MARKER).is_file():
                    warnings.warn(
                        f"a run in {folder} is unfinished; reading the {kind} that it has", stacklevel=3
                    )
            folder = folder / kind
        return cls.of(folder, *open_dataset(folder, kind))

    @classmethod
    def of(cls, folder: Location, manifest: Record, contents: Contents | None = None) -> "Dataset":
        contents = contents or Contents.of(folder, manifest).check()
        stored = contents.files.read(manifest["parts"][0]["name"], _schema_of)
        parameters, fields = {k: v for k, v in manifest["parameters"].items() if k != "format"} or None, []
        for field in stored:
            if manifest["format"] == "dvrep.epds" and DIMENSION.fullmatch(field.name):
                fields.append((field.name, epd_type(parameters, stored=True)))
            elif field.name == FEATURES:
                fields.append((FEATURES, feature_type(field.type.list_size, parameters)))
            elif not ("tiles" in manifest and field.name == DIVISORS):
                fields.append((field.name, field.type))
        if "tiles" in manifest:
            fields.append((FEATURES, feature_type(manifest["tiles"]["shape"][1], parameters)))
        return cls(contents.files, manifest, pa.schema(fields))

    def first_job(self) -> "Dataset":
        """The dataset as it was before anything was appended."""
        parts = [part for part in self.manifest["parts"] if part["name"].startswith("part-0000-")]
        return self._replace(manifest=self.manifest | {"parts": parts})

    def parts(self, most_rows: int | None = None) -> list[Part]:
        """The parts that have rows, or else one that has none."""
        records = self.manifest["parts"]
        firsts = offsets_of([record["rows"] for record in records]).tolist()
        return [
            Part(self, record, first + rows.start, rows)
            for record, first in zip(records, firsts, strict=False)
            for rows in even_slices(record["rows"], most_rows or record["rows"] or 1)
        ] or [Part(self, records[0], 0)]

    def frame(self, parts: Sequence[Part]) -> dd.DataFrame:
        meta = to_frame(self.schema.empty_table())
        return dd.from_map(read_part, parts, meta=meta, label="read-parts", enforce_metadata=False)


def _schema_of(file: Location) -> pa.Schema:
    with open_parquet(file) as parquet:
        return parquet.schema_arrow


def read_part(part: Part, columns: list[str] | None = None) -> pd.DataFrame:
    if columns == []:
        return pd.DataFrame(index=pd.RangeIndex(part.first_row, part.first_row + part.length))
    return to_frame(part.table(columns), part.first_row)


def read_epds(path: Any, *, storage_options: dict[str, Any] | None = None) -> dd.DataFrame:
    """Stored EPDs as a lazy Dask DataFrame: ``cloud_id``, the carried columns, and ``h0``, ``h1``, ...

    ``path`` is a path or URL of the dataset, or of a run's output. An unfinished one is refused.
    """
    dataset = Dataset.open(Location(path, storage_options), "epds")
    return dataset.frame(dataset.parts())


def read_features(path: Any, *, storage_options: dict[str, Any] | None = None) -> dd.DataFrame:
    """Parquet or Zarr features as a lazy Dask DataFrame: ``cloud_id``, carried columns, ``features``.

    ``path`` is a path or URL of the dataset, or of a run's output. An unfinished one is refused.
    """
    dataset = Dataset.open(Location(path, storage_options), "features")
    most_rows = max(1, _PARTITION_BYTES // (4 * feature_width(dataset.schema)))
    return dataset.frame(dataset.parts(most_rows if "tiles" in dataset.manifest else None))


def read_feature_blocks(path: Any, *, storage_options: dict[str, Any] | None = None) -> da.Array:
    """The features of :func:`read_features`, in the same order, as a float32 Dask array.

    Its chunks are the stored tiles, so no task holds a whole row of a wide Zarr dataset.
    """
    dataset = Dataset.open(Location(path, storage_options), "features")
    width = feature_width(dataset.schema)
    widths = regular(width, dataset.manifest["tiles"]["chunks"][1] if "tiles" in dataset.manifest else width)
    parts = [part for part in dataset.parts() if part.length]
    bounds = offsets_of(widths).tolist()
    rows = [task("part", _same, part) for part in parts]
    columns = [task("columns", slice, start, stop) for start, stop in itertools.pairwise(bounds)]
    return grid(Part.values, rows, columns, ([part.length for part in parts], widths))


def _same(part: Part) -> Part:
    return part
