"""Files of any supported format to a Parquet dataset of clouds, in parallel and in bounded memory."""

import contextlib
import os
import posixpath
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import pyarrow as pa

from dvrep.cluster.compute import compute
from dvrep.cluster.storage_check import check_shared
from dvrep.cluster.tasks import share, task
from dvrep.errors import DvrepError, check_choice, check_flag
from dvrep.ingestion import planning
from dvrep.ingestion.parts import (
    FOLDERS,
    PART_BYTES,
    Job,
    measure_files,
    part_numbers,
    survey_files,
    vote_files,
    write_files,
)
from dvrep.ingestion.readers import passes, shaping
from dvrep.ingestion.readers.cells import composed
from dvrep.ingestion.readers.kinds import KINDS
from dvrep.ingestion.readers.labels import Labels
from dvrep.ingestion.readers.listing import list_sources
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import FileError
from dvrep.ingestion.readers.survey import Survey
from dvrep.ingestion.summary import Summary, check_options, summarize
from dvrep.storage.files import Location
from dvrep.storage.output import Output
from dvrep.storage.publish import clear_staging

Path = str | os.PathLike[str]

# The series of a larger file are counted first, so that each can be let go at its last step.
_HELD_BYTES = 32 << 20


class Ingest:
    """A planned :func:`ingest`. Planning lists the files and reads a few, and writes nothing."""

    def __init__(
        self,
        sources: Path | Sequence[Path],
        output: Path,
        labels: Path | None,
        shared_ids: str | None,
        on_error: str,
        overwrite: bool,
        storage_options: dict[str, Any] | None = None,
        exclude: Sequence[Location] = (),
        inherited: Collection[str] = (),
        **options: Any,
    ) -> None:
        def locate(path: Path) -> Location:
            return Location(path, storage_options if "://" in str(path) else None)

        given = ReadOptions.checked(options, KINDS)
        lenient = check_choice("on_error", on_error, ("raise", "skip")) == "skip"
        if shared_ids is not None:
            check_choice("shared_ids", shared_ids, ("merge", "separate"))
        single = isinstance(sources, str | os.PathLike) or not isinstance(sources, Iterable)
        places = [locate(source) for source in ([sources] if single else sources)]  # type: ignore[arg-type,union-attr]
        if not places:
            raise DvrepError("sources is empty; name a file or a folder")
        folder, table = locate(output), None if labels is None else locate(labels)
        for place in places:
            if place.fs.protocol == folder.fs.protocol and f"{place.path}/".startswith(f"{folder.path}/"):
                raise DvrepError(f"the output {folder} holds the source {place}; choose a folder of its own")
        self.listing = listing = list_sources(places, given, [folder, *exclude, *([table] if table else [])])
        matcher = Labels(table, given, [file.id for file in listing.files]) if table else None
        # With a labels file, a named label column is that file's.
        read = replace(given, label_column=None) if table and given.label_column else given
        if matcher and matcher.kept:
            read = replace(
                read, keep=tuple(one for one in given.keep or () if one not in matcher.kept) or None
            )
        job = Job(listing.root, read, shared_ids == "separate", lenient, inherited=tuple(inherited))
        if given.tile and shared_ids == "merge" and len(listing.files) > 1:
            folders = [posixpath.dirname(file.path) for file in listing.files]
            job = replace(job, scan=composed(posixpath.basename(posixpath.commonpath(folders))) or "scan")
        job, parquet = planning.with_common_kind(job, listing.files)
        self.merge = shared_ids == "merge" or (shared_ids is None and parquet)
        probes = planning.probe(job, listing.files)
        if len(probes) == len(listing.files):  # Otherwise only the last file may have a use for an option.
            check_options(job, {name for reading, _ in probes for name in reading.applied}, bool(table))
        self.job = planning.with_schema(job, listing, matcher, probes)
        spanning = self.merge and len(listing.files) > 1
        large = not given.window and max(file.size for file in listing.files) > _HELD_BYTES
        self._needs_survey = any(
            passes.types_are_open(reading) or (reading.has_recordings and (spanning or large))
            for reading, _ in probes
        )
        self.batches = planning.in_batches(listing.files, job.options)
        parameters = {
            **asdict(replace(given, kind=job.options.kind)),
            "labels": matcher and matcher.digest(),
            "shared_ids": shared_ids,
            "on_error": on_error,
        }
        self.output = Output(
            folder,
            "clouds",
            parameters,
            listing.stamps,
            overwrite=check_flag("overwrite", overwrite),
            complete=lambda stored: asdict(ReadOptions()) | stored,
        )

    def _pass(self, name: str, title: str, function: Callable[..., Any], job: Job, *others: Any) -> Any:
        """One pass over all the files, since a cloud may lie in several."""
        shared = share(job), *(other and share(other) for other in others)
        return compute([task(name, partial(function, files=files), *shared) for files in self.batches], title)

    def _surveyed(self) -> Job:
        """The job with all that must be known of the whole input before a part is written."""
        job, survey = self.job, Survey()
        if self._needs_survey:
            for found in self._pass("survey", "Surveying", survey_files, job):
                survey.update(found)
            if self.merge:
                survey.join_recordings()
        numbers = {name: one for name, one in survey.text_types.items() if one in (pa.int64(), pa.float64())}
        job = replace(job, columns={name: numbers.get(name, one) for name, one in job.columns.items()})
        job = replace(job, survey=survey)
        if job.labels == FOLDERS and planning.runs_across_folders(survey, self.listing.files):
            job = replace(job, labels=None)
            self.listing.notes.append("recordings run across the folders, so those are no classes")
        if survey.mean_label and pa.types.is_integer(job.label_type):
            job = replace(job, label_type=pa.float64())
        if job.options.tile and job.options.label_column:
            votes = passes.joined_votes(self._pass("labels", "Labelling", vote_files, job))
            survey.tile_labels = {tile: one.result() for tile, one in votes.items()}
        if self.merge and len(self.listing.files) > 1 and (job.options.center or job.options.scale):

            def measure(centres: shaping.ByCloud | None) -> shaping.ByCloud:
                return shaping.combine(
                    self._pass("measure", "Measuring", measure_files, job, centres), centres
                )

            job = replace(job, extents=shaping.find_extents(measure, job.options.scale))
        return job

    def _write(self) -> None:
        output = self.output
        writer, _ = output.begin([PART_BYTES, [len(files) for files in self.batches]], 0)
        job = self._surveyed()
        batches = planning.joined_batches(self.batches, job.survey or Survey())
        shared, present, tasks = share(job), writer.written(), []
        for index, files in enumerate(batches):
            numbers = part_numbers(index, len(batches))
            tried = writer.name(numbers[-1]) in present
            write = partial(write_files, files=files, writer=writer, numbers=numbers, tried=tried)
            tasks.append(task("ingest", write, shared))
        results = compute(tasks, "Ingesting")
        summary = summarize(job, self.listing, results, merge=self.merge)
        records = [record for result in results for record in result.records]
        kept: list[dict[str, Any]] = [
            {key: record[key] for key in ("name", "rows", "bytes")} | {"skipped": []}
            for record in records
            if record["rows"]
        ]
        output.finish(kept, [pair for record in records for pair in record["skipped"]], summary=summary)

    def run(self) -> Summary:
        output = self.output
        with output.locked():
            if not output.finished:
                check_shared(output.lock.lease, [self.listing.root.at(self.listing.files[0].path)])
                try:
                    self._write()
                except FileError:
                    # The input or a flag must change, and then these parts are of no use.
                    with contextlib.suppress(DvrepError, OSError):
                        output.give_up() if output.version else clear_staging(output.lock)
                    raise
        manifest = output.kept or {}
        stored = manifest["summary"]
        return Summary(
            stored["clouds"], stored["points"], stored["labels"], manifest["skipped"], stored["text"]
        )


def ingest(
    sources: Path | Sequence[Path],
    output: Path,
    *,
    labels: Path | None = None,
    shared_ids: str | None = None,
    on_error: str = "raise",
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
    **options: Any,
) -> Summary:
    """Turn files into a Parquet dataset that :func:`dvrep.read_clouds` and ``dvrep run`` take.

    It runs on the caller's Dask client, or on Dask's threads. A call that was interrupted goes on
    from its finished parts, and one that was finished does nothing.

    Parameters
    ----------
    sources
        Files, folders or glob patterns, as paths or fsspec URLs. A file's id is its path from their
        common folder, without the extension.
    output
        The dataset's folder.
    labels
        A table of names and labels. Without it, labels come from a column, or else from class folders.
    shared_ids : {None, "merge", "separate"}
        What one value of an id column in several files means: one cloud, or different clouds,
        whose ids then start with their file's. None merges Parquet and refuses the rest.
    on_error : {"raise", "skip"}
        "skip" sets bad files and clouds aside, and lists them in ``output/_skipped.csv``.
    overwrite
        Replace a dataset that was made from other files or with other options.
    storage_options
        Options for fsspec.
    **options
        How to read each file, as in :func:`dvrep.read_file`. ``keep`` may also name columns of ``labels``.

    Returns
    -------
    Summary
        ``clouds``, ``points``, ``labels`` and ``skipped``. It prints as the command's report.
    """
    return Ingest(sources, output, labels, shared_ids, on_error, overwrite, storage_options, **options).run()
