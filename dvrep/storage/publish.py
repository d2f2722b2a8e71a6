"""Making a dataset's folder match its manifest, for the readers that know nothing of manifests.

pandas, Dask, Polars and DuckDB read whatever Parquet files they find, and Zarr reads a missing tile as
zeros. While files move, a barrier makes all of them fail. Each step can be repeated, so the next
writer completes what a stopped one began.
"""

import contextlib
from collections.abc import Sequence

from dvrep.errors import DvrepError
from dvrep.storage import zarr_tiles
from dvrep.storage.datasets import (
    MANIFEST,
    MARKER,
    PART,
    STAGING,
    TILES,
    Contents,
    Record,
    find_in_place,
    listed_files,
    read_manifest,
)
from dvrep.storage.files import TEMPORARY, Location
from dvrep.storage.lock import BARRIER, BARRIER_TEXT, LOCK, Lock, locked
from dvrep.storage.tables import csv_bytes

SKIPPED = "_skipped.csv"


def check_skipped_is_ours(file: Location, skipped: Sequence[Sequence[str]]) -> bool:
    """Whether the list of skipped clouds may be replaced. Raises if not, unless there is nothing to list."""
    data = file.read_if_there()
    if data and not data.startswith(b"cloud_id,reason"):
        if skipped:
            raise DvrepError(f"{file} exists and dvrep did not write it; move it away and run again")
        return False
    return True


def write_skipped(lock: Lock, file: Location, skipped: Sequence[Sequence[str]]) -> None:
    """List the clouds that were set aside, or remove the list if there are none."""
    if not check_skipped_is_ours(file, skipped):
        return
    if skipped:
        lock.write(file, csv_bytes(("cloud_id", "reason"), skipped))
    elif file.exists():
        lock.remove([file])


def is_pending(folder: Location, manifest: Record) -> bool:
    """Whether the job that wrote this manifest was stopped before all of its files were in place."""
    staged = "staging" in manifest and (folder / STAGING / manifest["staging"]).listing()
    return bool(staged) or (folder / BARRIER).exists()


def publish(lock: Lock, manifest: Record) -> list[str]:
    """Move the manifest's files into place, and remove dvrep's others.

    Gives the files that are lost. If there are any, the barrier stays.
    """
    folder, listed = lock.folder, listed_files(manifest)
    files = Contents.of(folder, manifest).files
    lock.write(folder / BARRIER, BARRIER_TEXT)
    had_tiles = zarr_tiles.has_array(folder)
    if had_tiles or "tiles" in manifest:
        zarr_tiles.block(lock, manifest)

    def move(name: str) -> None:
        with contextlib.suppress(FileNotFoundError):  # The check below tells whether it is in place.
            files.place(name).move(folder / name)

    folder.each(move, sorted(files.staged))
    present = [name for name in folder.listing() if PART.fullmatch(name) or TEMPORARY.fullmatch(name)]
    present += zarr_tiles.present(folder) if had_tiles else []
    if lost := sorted(listed.keys() - find_in_place(folder, listed).keys()):
        lock.lease.check()
        return lost
    lock.remove([folder / name for name in present if name not in listed])
    write_skipped(lock, folder / SKIPPED, manifest["skipped"])
    if "tiles" in manifest:
        (folder / TILES).sync_folder()
        zarr_tiles.unblock(lock, manifest)
    else:
        zarr_tiles.remove_metadata(lock)
    folder.sync_folder()
    if files.staging is not None:
        # No later job stages here, so unlike other removals these are safe for a writer that wakes late.
        folder.each(Location.remove, [files.staging / name for name in files.staging.listing()])
        files.staging.remove_folder()
    lock.remove([folder / BARRIER])
    return []


def remove_dataset(folder: Location, kind: str, outer: Lock) -> None:
    """Remove dvrep's files from a folder that holds this kind of dataset, or the beginning of one."""
    header = read_manifest(folder) or (folder / MARKER).read_json()
    if not (header["format"] == f"dvrep.{kind}" if header else (folder / BARRIER).exists()):
        return
    with locked(folder, outer=outer) as lock:
        lock.write(folder / BARRIER, BARRIER_TEXT)
        names = folder.listing()
        lock.remove([folder / name for name in (MANIFEST, MARKER, SKIPPED) if name in names])
        lock.remove([folder / name for name in names if PART.fullmatch(name)])
        clear_staging(lock)
        lock.remove([folder / BARRIER])
    if folder.is_local:
        (folder / LOCK).remove()
    folder.remove_folder()


def clear_staging(lock: Lock, keep: Sequence[str] = ()) -> None:
    """Remove the staged files of all jobs but those in ``keep``."""
    root = lock.folder / STAGING
    for name in root.listing().keys() - set(keep):
        lock.remove([root / name / file for file in (root / name).listing()])
        (root / name).remove_folder()
    if not keep:
        root.remove_folder()
