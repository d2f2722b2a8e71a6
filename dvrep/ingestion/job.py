"""Files of any supported format to a Parquet dataset of clouds, in parallel and in bounded memory."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import pyarrow as pa

from dvrep.cluster.compute import compute
from dvrep.cluster.storage_check import check_shared
from dvrep.cluster.tasks import share, task
from dvrep.errors import DvrepError, check_choice, check_flag
from dvrep.ingestion.parts import FILES, FOLDERS, PART_BYTES, Job, measure_files, part_numbers, write_files
from dvrep.ingestion.readers import shaping
from dvrep.ingestion.readers.formats import format_of, read_items, with_kind
from dvrep.ingestion.readers.kinds import KINDS, PARQUET
from dvrep.ingestion.readers.labels import Labels
from dvrep.ingestion.readers.listing import Listing, Source, list_sources
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import COMPRESSIONS, Block, Cloud, FileError, Reading, split_name
from dvrep.ingestion.readers.tabular import POINT_LABELS
from dvrep.ingestion.summary import Summary, no_match, nothing_read, summarize
from dvrep.storage.files import Location, digest
from dvrep.storage.output import Output
from dvrep.storage.publish import clear_staging

Path = str | os.PathLike[str]

_PROBES = 5
_TASK_BYTES = (4 << 20, 64 << 20)
# Opening and sniffing a file takes about as long as parsing this many bytes.
_FILE_BYTES = 64 << 10


def _with_kind(job: Job, files: Sequence[Source]) -> tuple[Job, bool]:
    """The job with the kind that the commonest format implies, and whether that format is Parquet."""
    formats = Counter(split_name(file.path.rpartition("/")[2])[1] for file in files)
    faults = []
    for file in sorted(files, key=lambda file: -formats[split_name(file.path.rpartition("/")[2])[1]]):
        reading = job.reading(file)
        try:
            options = with_kind(reading)
            if options.kind:
                return replace(job, options=options), format_of(reading) in PARQUET
        except FileError as error:
            faults.append(error)
            if not job.lenient:
                break
    raise faults[0] if faults else nothing_read(None)


def _probe(job: Job, files: Sequence[Source]) -> list[tuple[Reading, Block | Cloud]]:
    """The first item of each of a few files, spread evenly over the list."""
    spread = [files[at * (len(files) - 1) // (_PROBES - 1)] for at in range(_PROBES)]
    found: list[tuple[Reading, Block | Cloud]] = []
    fault = None
    for count, file in enumerate(dict.fromkeys([*spread, *files])):
        if count >= _PROBES and found:
            break
        reading = job.reading(file)
        try:
            with contextlib.closing(read_items(reading)) as items:
                if (item := next(items, None)) is not None:
                    found.append((reading, item))
            fault = fault or next((f"cloud {one!r}: {why}" for one, why in reading.skipped.items()), None)
        except FileError as error:
            if not job.lenient:
                raise
            fault = fault or str(error)
    if not found:
        raise nothing_read(fault)
    return found


def _common_type(values: Sequence[Any]) -> pa.DataType:
    """Parquet's integer ids and numeric labels keep their type; all else is text."""
    types = {type(value) for value in values if value is not None}
    if types == {int} and max(value or 0 for value in values) >= 2**63:
        return pa.uint64()
    if types == {int, float}:
        return pa.float64()
    return pa.string() if len(types) != 1 or issubclass(types.pop(), str) else pa.array(values).type


def _with_schema(job: Job, listing: Listing, labels: Labels | None) -> Job:
    """The job with its width, its labels and its types, which every part must share."""
    probes = _probe(job, listing.files)
    widths = Counter(job.kind.width(item.values) for _, item in probes)
    width = widths.most_common(1)[0][0]
    first_file = next(reading for reading, item in probes if job.kind.width(item.values) == width)
    ids = [one for _, item in probes for one in (item.names if isinstance(item, Block) else [item.id])]
    found = [one for _, item in probes for one in (item.labels if isinstance(item, Block) else [item.label])]
    job = replace(job, width=width, first_file=str(first_file.location), id_type=_common_type(ids))
    if any(POINT_LABELS in reading.notes for reading, _ in probes):
        job = replace(job, options=replace(job.options, label_column=False))
        listing.notes.append("the label column varies from point to point, so it is no cloud's label")
    if labels is not None:
        whole_files = set(ids) <= {reading.file_id for reading, _ in probes}
        if whole_files and not any(labels.match(file.id, file.id) for file in listing.files):
            raise no_match(labels, [file.id for file in listing.files])
        return replace(job, labels=labels)
    if job.options.label_column is not False and any(label is not None for label in found):
        return replace(job, labels=FILES, label_type=_common_type(found))
    return replace(job, labels=FOLDERS if any(file.label for file in listing.files) else None)


def _batches(files: Sequence[Source], options: ReadOptions) -> list[dict[int, Source]]:
    """Runs of files of about equal cost. They do not depend on the cluster, so any cluster can resume."""
    extra = _FILE_BYTES + 24 * (options.sample_surface or 0)
    costs = [
        extra + file.size * (4 if file.path.lower().endswith((*COMPRESSIONS, "laz")) else 1) for file in files
    ]
    target = min(max(sum(costs) // 16, _TASK_BYTES[0]), _TASK_BYTES[1])
    batches: list[dict[int, Source]] = []
    room = 0
    for number, cost in enumerate(costs):
        if cost > room:
            batches.append({})
            room = target
        batches[-1][number] = files[number]
        room -= cost
    return batches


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
        self.listing = listing = list_sources(places, given, [folder, *([table] if table else [])])
        matcher = Labels(table, given, [file.id for file in listing.files]) if table else None
        # With a labels file, a named label column is that file's.
        read = replace(given, label_column=None) if table and given.label_column else given
        job = Job(listing.root, read, shared_ids == "separate", lenient)
        job, parquet = _with_kind(job, listing.files)
        self.merge = shared_ids == "merge" or (shared_ids is None and parquet)
        self.job = _with_schema(job, listing, matcher)
        self.batches = _batches(listing.files, job.options)
        parameters = {
            **asdict(replace(given, kind=job.options.kind)),
            "labels": matcher and digest(matcher.by_name),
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

    def _measure(self, centres: shaping.ByCloud | None) -> shaping.ByCloud:
        """One pass over all the files, since a cloud may lie in several."""
        shared = share(self.job), centres and share(centres)
        tasks = [task("measure", partial(measure_files, files=files), *shared) for files in self.batches]
        return shaping.combine(compute(tasks, "Measuring"), centres)

    def _write(self) -> None:
        job, output = self.job, self.output
        writer, _ = output.begin([PART_BYTES, [len(files) for files in self.batches]], 0)
        if self.merge and len(self.listing.files) > 1 and (job.options.center or job.options.scale):
            job = replace(job, extents=shaping.find_extents(self._measure, job.options.scale))
        shared, present, tasks = share(job), writer.written(), []
        for index, files in enumerate(self.batches):
            numbers = part_numbers(index, len(self.batches))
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
        How to read each file, as in :func:`dvrep.read_file`.

    Returns
    -------
    Summary
        ``clouds``, ``points``, ``labels`` and ``skipped``. It prints as the command's report.
    """
    return Ingest(sources, output, labels, shared_ids, on_error, overwrite, storage_options, **options).run()
