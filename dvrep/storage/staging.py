"""What a job's tasks write. It stays in a staging folder, unseen by readers, until the job commits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from dvrep.errors import DvrepError
from dvrep.storage.datasets import Record, staged_name
from dvrep.storage.files import Location
from dvrep.storage.lock import Lease
from dvrep.storage.parquet import open_parquet, parquet_bytes, read_header


@dataclass(frozen=True)
class PartWriter:
    """What a task needs to write the parts and tiles of one job."""

    folder: Location  # The dataset's.
    staging: Location  # Of this job alone, so that a task that outlives it can harm no other.
    lease: Lease
    header: Record
    job_number: int
    token: str
    reuse: bool  # Whether files of this job that are in place already count as done, as in a repair.

    def name(self, index: int) -> str:
        return f"part-{self.job_number:04d}-{index:06d}-{self.token}.parquet"

    def stage(self, name: str, data: bytes) -> None:
        """Store a file that is to have this path in the dataset's folder."""
        if not self.lease.is_held():
            raise DvrepError(
                f"a worker cannot find this run's lease on {self.folder}. Either another dvrep run has taken "
                "the output over, or the worker does not share that storage. The output is unchanged"
            )
        (self.staging / staged_name(name)).write_whole(data)

    def write(
        self, index: int, table: pa.Table, skipped: Sequence[Sequence[Any]] = (), **notes: Any
    ) -> Record:
        """Store a part and give its record. ``skipped`` holds (id, reason) pairs; ``notes`` are JSON."""
        extra = {"skipped": [[str(cloud), reason] for cloud, reason in skipped], **notes}
        data = parquet_bytes(table, {**self.header, "part": extra})
        self.stage(self.name(index), data if self.folder.is_local else data.to_pybytes())
        return {"name": self.name(index), "rows": len(table), "bytes": len(data), **extra}

    def written(self) -> set[str]:
        """The names of the parts that earlier tries may have left."""
        names = {name.removesuffix(".staged") for name in self.staging.listing()}
        return names | set(self.folder.listing() if self.reuse else ())

    def file(self, name: str) -> Location:
        """Where a part is that has been written."""
        staged = self.staging / staged_name(name)
        return staged if not self.reuse or staged.exists() else self.folder / name

    def recover(self, index: int) -> Record | None:
        """The record of a part that an earlier try wrote, unless it is damaged."""
        name = self.name(index)
        file = self.file(name)
        try:
            with open_parquet(file) as parquet:
                rows, extra = parquet.metadata.num_rows, (read_header(parquet) or {})["part"]
        except (DvrepError, KeyError, FileNotFoundError):
            return None
        return {"name": name, "rows": rows, "bytes": (file.info() or {}).get("size"), **extra}
