"""A finished dataset of EPDs or features, and its parts as Arrow tables."""

import itertools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dvrep.epd import even_slices, offsets_of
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
    features_from_table,
)

DIVISORS = "divisors"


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
            if kind == "epds" and "epd" not in record["parameters"]:
                raise DvrepError(
                    f"{folder} was made by a recipe, which stores no EPDs but those of --keep-epds VIEW, in "
                    f"{folder / 'views/VIEW'}"
                )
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


def _schema_of(file: Location) -> pa.Schema:
    with open_parquet(file) as parquet:
        return parquet.schema_arrow
