"""Dask DataFrames of clouds."""

from collections.abc import Sequence
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from dvrep.clouds.points import Points
from dvrep.clouds.series import Series
from dvrep.cluster.frames import to_frame
from dvrep.epd import offsets_of
from dvrep.errors import DvrepError, cloud_error
from dvrep.storage.cloud_files import CloudFile, RowRange, SplitReader, plan_splits
from dvrep.storage.groups import nested_clouds
from dvrep.storage.layouts import Layout
from dvrep.storage.schemas import ID, note_of, noted, to_table

_PARTITION_BYTES = 32 << 20


def cloud_frame(files: list[CloudFile], **options: Any) -> dd.DataFrame:
    reader, splits, token = plan_splits(files, **options)
    return dd.from_map(
        _read_split,
        [_Split(reader, split, f"{token}-{index}") for index, split in enumerate(splits)],
        meta=to_frame(reader.schema.empty_table()),
        label="read-clouds",
        enforce_metadata=False,
    )


class _Split:
    """Opaque to Dask, which would otherwise hash and walk every row range."""

    def __init__(self, reader: SplitReader, spans: list[RowRange], token: str) -> None:
        self.reader, self.spans, self.token = reader, spans, token

    def __dask_tokenize__(self) -> str:
        return self.token


def _read_split(split: _Split, columns: list[str] | None = None) -> pd.DataFrame:
    frame = to_frame(split.reader(split.spans, columns))
    return frame if columns is None else frame[columns]


def as_clouds(
    frame: Any,
    id_column: str = ID,
    coordinates: Sequence[str] | str | None = None,
    keep: Sequence[str] | str | None = None,
    *,
    order_by: str | None = None,
) -> dd.DataFrame:
    """Take a Dask or pandas DataFrame, or an Arrow table, as clouds. See :func:`read_clouds`.

    A cloud's points are in the order of the frame's rows, which a shuffle does not keep: use
    ``order_by`` after one.
    """
    if not isinstance(frame, dd.DataFrame | pd.DataFrame | pa.Table):
        raise DvrepError(f"as_clouds takes a DataFrame, not {type(frame).__name__}; read_clouds opens a path")
    if not isinstance(frame, pa.Table) and id_column not in frame.columns and frame.index.name == id_column:
        frame = frame.reset_index()
    options: dict[str, Any] = {
        "id_column": id_column,
        "coordinates": coordinates,
        "keep": keep,
        "order_by": order_by,
    }
    if isinstance(frame, dd.DataFrame):
        source = frame_schema(frame)
        return _normalized(frame, Layout.detect(source, **options), source)
    table = frame if isinstance(frame, pa.Table) else to_table(frame)
    layout = Layout.detect(table.schema, **options)
    table = layout.normalize(table, layout.schema(table.schema))
    return dd.from_pandas(to_frame(table), npartitions=1 + table.nbytes // _PARTITION_BYTES)


def frame_schema(frame: dd.DataFrame) -> pa.Schema:
    """The Arrow types of a frame. Rows are read only for columns whose dtype says nothing."""
    types = {str(name): frame[name].dtype for name in frame.columns}
    if frame.index.name == ID and ID not in types:
        return frame_schema(frame.reset_index())
    schema = to_table(pd.DataFrame({name: pd.Series([], dtype=kind) for name, kind in types.items()})).schema
    unknown = [name for name in frame.columns if _says_nothing(frame[name])]
    for index in range(frame.npartitions if unknown else 0):
        if len(sample := frame[unknown].partitions[index].head(100, compute=False).compute()):
            found = to_table(sample).schema
            return pa.schema(
                [found.field(field.name) if field.name in found.names else field for field in schema]
            )
    return schema


def _says_nothing(column: dd.Series) -> bool:
    return column.dtype == object or (isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.known)


def common_form(frame: dd.DataFrame) -> tuple[dd.DataFrame, Layout, pa.Schema]:
    """A frame of clouds as ``read_clouds`` gives them, its layout and its types."""
    if ID not in frame.columns and frame.index.name == ID:
        frame = frame.reset_index()
    source = frame_schema(frame)
    layout = Layout.of_frame(source)
    schema = layout.schema(source)
    if schema != source or not all(isinstance(kind, pd.ArrowDtype) for kind in frame.dtypes):
        frame = _normalized(frame, layout, source)
    return frame, Layout.of_frame(schema), schema


def _normalized(frame: dd.DataFrame, layout: Layout, source: pa.Schema) -> dd.DataFrame:
    schema = layout.schema(source)
    wanted = frame[[name for name in frame.columns if str(name) in layout.sources.values()]]
    return wanted.map_partitions(
        _normalize,
        layout,
        schema,
        meta=to_frame(schema.empty_table()),
        enforce_metadata=False,
        clear_divisions=True,
    )


def _normalize(partition: pd.DataFrame, layout: Layout, schema: pa.Schema) -> pd.DataFrame:
    return to_frame(layout.normalize(to_table(partition), schema))


def embedding_of(frame: dd.DataFrame) -> dict[str, Any] | None:
    """The parameters of the ``DelayEmbedding`` that made this frame's points, if one did."""
    kind = frame[Points.name].dtype if Points.name in frame.columns else None
    return note_of(getattr(kind, "pyarrow_dtype", None)).get("embedding")


def embedded(frame: dd.DataFrame, parameters: dict[str, Any]) -> dd.DataFrame:
    """The frame with ``points`` in the place of ``series``."""
    frame, layout, schema = common_form(frame)
    if layout.kind is not Series:
        raise DvrepError(f"DelayEmbedding needs a column 'series', but the columns are {schema.names}")
    meta = _embed(to_frame(schema.empty_table()), parameters)
    return frame.map_partitions(_embed, parameters, meta=meta, enforce_metadata=False, clear_divisions=True)


def _embed(partition: pd.DataFrame, parameters: dict[str, Any]) -> pd.DataFrame:
    table, clouds = to_table(partition), []
    for row, cloud in enumerate(nested_clouds(table[Series.name], Series, parameters)):
        if isinstance(cloud, DvrepError):
            raise cloud_error(table[ID][row].as_py(), cloud)
        clouds.append(cloud)
    sizes = np.array([len(cloud) for cloud in clouds], np.int64)
    widths = np.repeat(np.array([cloud.shape[1] for cloud in clouds], np.int64), sizes)
    values = pa.array(np.concatenate([np.empty(0), *(cloud.ravel() for cloud in clouds)]))
    points = pa.LargeListArray.from_arrays(offsets_of(widths), values)
    kind = pa.large_list(noted(points.type, embedding=parameters).with_nullable(True))
    column = pa.LargeListArray.from_arrays(offsets_of(sizes), points, type=kind)
    return to_frame(table.drop_columns(Series.name).append_column(Points.name, column))
