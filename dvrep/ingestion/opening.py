"""Opening Parquet clouds, with a pointer to ingest for files of other formats."""

from collections.abc import Sequence
from typing import Any

import dask.dataframe as dd

from dvrep.cluster.clouds import Source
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
    id_column: Sequence[str] | str = ID,
    coordinates: Sequence[str] | str | None = None,
    keep: Sequence[str] | str | None = None,
    *,
    order_by: str | None = None,
    label_column: str | None = None,
    kind: str | None = None,
    window: int | None = None,
    stride: int | None = None,
    min_points: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> dd.DataFrame:
    """Open Parquet clouds, long or nested, as a lazy Dask DataFrame.

    Only the footers are read now, unless ``kind="series"`` or ``min_points`` needs the rows counted.

    Parameters
    ----------
    path : a file, folder or glob pattern, as a path or an fsspec URL; or a list of them
        Hive folders such as ``cloud_id=007`` give columns, spelt as in the folder's name.
    id_column : column names
        The frame calls it ``cloud_id``. Several are joined, as in ``image7/tumour``, and travel too.
    coordinates : column names, optional
        The default is ``x, y, z`` or ``x0, x1, ...`` in any case, or the one column ``points``,
        ``distances`` or ``series``. The frame calls other coordinates ``x0, x1, ...``.
    keep : column names, optional
        Columns that travel to the features, as ``label`` does. Each must be constant in a cloud.
    order_by : str, optional
        A column that orders a cloud's points. The default is storage order.
    label_column : str, optional
        The frame calls it ``label``.
    kind : str, optional
        ``"series"`` takes the rows of a long table as steps in time, and ``coordinates`` as their channels.
        A table without an id column is then one recording.
    window, stride : int, optional
        Cut each series into windows of so many steps, one every ``stride`` steps (default: ``window``).
        They have the ids ``RECORDING/START`` and the columns ``recording`` and ``start``. A window's label
        is the commonest of its steps, or their mean if the column holds fractional numbers.
    min_points : int, optional
        Leave out clouds with fewer points, or series with fewer steps. A warning counts them.
    storage_options : dict, optional
        For fsspec.
    """
    options: dict[str, Any] = {"id_column": id_column, "coordinates": coordinates, "keep": keep}
    options |= {"order_by": order_by, "label_column": label_column, "kind": kind}
    options |= {"window": window, "stride": stride, "min_points": min_points}
    return Source.open(find_clouds(path, storage_options), options).for_user()
