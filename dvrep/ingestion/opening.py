"""Opening Parquet clouds, with a pointer to ingest for files of other formats."""

from collections.abc import Sequence
from typing import Any

import dask.dataframe as dd

from dvrep.cluster.clouds import cloud_frame
from dvrep.errors import DvrepError
from dvrep.storage.cloud_files import CloudFile, NoParquetError, find_files
from dvrep.storage.schemas import ID


def find_clouds(source: Any, storage_options: dict[str, Any] | None = None) -> list[CloudFile]:
    try:
        return find_files(source, storage_options)
    except NoParquetError as error:
        from dvrep.ingestion.readers.suggest import suggest_ingest

        command = error.place and suggest_ingest(error.place)
        raise DvrepError(f"{error}. Convert it first:\n  {command}" if command else str(error)) from None


def read_clouds(
    path: Any,
    id_column: str = ID,
    coordinates: Sequence[str] | str | None = None,
    keep: Sequence[str] | str | None = None,
    *,
    order_by: str | None = None,
    storage_options: dict[str, Any] | None = None,
) -> dd.DataFrame:
    """Open Parquet clouds, long or nested, as a lazy Dask DataFrame. Only the footers are read now.

    Parameters
    ----------
    path : a file, folder or glob pattern, as a path or an fsspec URL; or a list of them
        Hive folders such as ``cloud_id=007`` give columns, spelt as in the folder's name.
    id_column : str
        The frame calls it ``cloud_id``.
    coordinates : column names, optional
        The default is ``x, y, z`` or ``x0, x1, ...`` in any case, or the one column ``points``,
        ``distances`` or ``series``. The frame calls other coordinates ``x0, x1, ...``.
    keep : column names, optional
        Columns that travel to the features, as ``label`` does. Each must be constant in a cloud.
    order_by : str, optional
        A column that orders a cloud's points. The default is storage order.
    storage_options : dict, optional
        For fsspec.
    """
    files = find_clouds(path, storage_options)
    return cloud_frame(files, id_column=id_column, coordinates=coordinates, keep=keep, order_by=order_by)
