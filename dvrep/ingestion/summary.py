"""What an ingest understood: the checks that need every file, and the report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from dvrep.ingestion.parts import Job, Result
from dvrep.ingestion.readers.labels import Labels
from dvrep.ingestion.readers.listing import Listing
from dvrep.ingestion.readers.reading import FileError
from dvrep.storage.files import natural_key

_SHOWN = 8
_STORED_CLASSES = 1000


def _some(items: Sequence[Any], most: int = 3) -> str:
    return ", ".join(map(str, items[:most])) + (", ..." if len(items) > most else "")


def _count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


@dataclass(frozen=True, repr=False)
class Summary:
    """What :func:`dvrep.ingest` wrote. Print it for the report that the command gives.

    ``points`` counts points, time steps or matrix rows, over all ``clouds``. ``labels`` gives the clouds of
    each label, for the 1,000 commonest. ``skipped`` lists the (id, reason) of what was set aside.
    """

    clouds: int
    points: int
    labels: dict[str, int]
    skipped: list[list[str]]
    _text: str

    def __repr__(self) -> str:
        return self._text


def _check_shared(
    rows: pd.DataFrame, job: Job, listing: Listing, merge: bool, skipped: Sequence[Sequence[str]]
) -> None:
    """Refuse an id that stands in two files, unless they are pieces of one cloud."""
    points = job.options.kind == "points"
    pieces = rows.drop_duplicates(["cloud_id", "file"]) if points else rows
    again = pieces[pieces.duplicated("cloud_id")]
    if len(again) and not (merge and points):
        cloud = again["cloud_id"].tolist()[0]
        first, second = (
            job.root.at(listing.files[at].path) for at in pieces["file"][pieces["cloud_id"] == cloud][:2]
        )
        if first.path == second.path:
            raise FileError(f"{first}: cloud {cloud!r} is there twice")
        raise FileError(
            f"cloud {cloud!r} is in both {first} and {second}: pass --shared-ids separate if these are "
            "different clouds" + (", or --shared-ids merge if they are pieces of one" if points else "")
        )
    if "label" in rows:
        labelled = rows.drop_duplicates(["cloud_id", "label"])
        for cloud in labelled["cloud_id"][labelled.duplicated("cloud_id")].tolist()[:1]:
            both = labelled["label"][labelled["cloud_id"] == cloud].tolist()
            raise FileError(f"cloud {cloud!r} is labelled {both[0]!r} in one file and {both[1]!r} in another")
    if merge and skipped:
        written = set(map(str, rows["cloud_id"].tolist()))
        for cloud, reason in skipped:
            if cloud in written:
                raise FileError(f"cloud {cloud!r} lies in several files, so it cannot be set aside: {reason}")


def _unmatched(labels: Labels, clouds: pd.DataFrame, listing: Listing, skipped: int) -> list[str]:
    ids = clouds["cloud_id"].tolist()
    used = {labels.match(cloud, listing.files[at].id) for cloud, at in zip(ids, clouds["file"], strict=True)}
    unused = [name for name in labels.by_name if name not in used]
    if labels.in_order and (None in used or len(unused) > skipped):
        raise FileError(
            f"{labels.file} has {_count(len(labels.by_name), 'label')} for {_count(len(ids), 'cloud')}"
        )
    if unused and unused[0] == labels.likely_header:
        del unused[0]
    if used == {None}:
        raise no_match(labels, ids)
    return (
        [f"{_count(len(unused), 'name')} in {labels.file} matched no cloud: {_some(unused)}"]
        if unused
        else []
    )


def no_match(labels: Labels, ids: Sequence[Any]) -> FileError:
    return FileError(
        f"no name in {labels.file} ({_some([*labels.by_name])}) matches a cloud ({_some(ids)}); "
        "its first column must hold the names, or be called file or cloud_id"
    )


def _contents(job: Job, clouds: pd.DataFrame, files: int) -> list[str]:
    sizes, ids, kind = clouds["size"], clouds["cloud_id"], job.options.kind
    unit = "step" if kind == "series" else "point"
    if kind == "points":
        what = f"{_count(len(ids), 'cloud')}, {_count(sizes.sum(), unit)} in {_count(job.width, 'dimension')}"
    elif kind == "series":
        what = f"{len(ids):,} series, {_count(sizes.sum(), unit)} of {_count(job.width, 'channel')}"
    else:
        what = _count(len(ids), "distance matrix", "distance matrices")
        what += " (1 - |correlation|)" if kind == "correlations" else ""
    spread = f"{_count(sizes.max(), unit)} each"
    if sizes.min() < sizes.max():
        spread = f"{sizes.min():,} ({ids.iloc[sizes.argmin()]}) to {_count(sizes.max(), unit)}"
    return [
        f"{what}, from {_count(files, 'file')}",
        f"  sizes:   {spread}",
        f"  ids:     {_some(ids[:4].tolist())}",
    ]


def _listing_notes(listing: Listing, job: Job) -> list[str]:
    notes = [
        f"{_count(len(names), 'file')} left out, {why}: {_some(names)}"
        for why, names in listing.left_out.items()
        if names
    ]
    if listing.label_files:
        notes.append(
            f"left out {_some(listing.label_files)}"
            + ("" if isinstance(job.labels, Labels) else "; --labels would read labels from it")
        )
    if listing.renamed:
        notes.append(f"{listing.renamed:,} files differ only in their extensions, so their ids keep them")
    return notes + listing.notes


def summarize(job: Job, listing: Listing, results: Sequence[Result], *, merge: bool) -> dict[str, Any]:
    """The fields of the summary, as JSON for the manifest."""
    rows = pa.concat_tables([tally for result in results for tally in result.tallies]).to_pandas(
        types_mapper=pd.ArrowDtype
    )
    lasts = [result.records[-1] for result in results]
    skipped = [pair for record in lasts for pair in record["skipped"]]
    if rows.empty:
        raise FileError(
            f"nothing could be read; the first fault: {skipped[0][1]}"
            if skipped
            else "the files hold no rows"
        )
    _check_shared(rows, job, listing, merge, skipped)
    clouds = rows.drop_duplicates("cloud_id").assign(
        size=rows.groupby("cloud_id", sort=False)["size"].transform("sum")
    )
    found, columns = Counter[str](), Counter[str]()
    for record in lasts:
        found.update(record["notes"])
        columns.update(record["columns"])
    lines = _contents(job, clouds, len(listing.files))
    if named := [text for text, _ in columns.most_common() if text]:
        shown = (
            [f"{text} ({_count(columns[text], 'file')})" for text in named[:4]] if len(named) > 1 else named
        )
        lines.append(f"  columns: {'; '.join(shown)}{'; ...' if len(named) > 4 else ''}")
    notes = [
        f"{count:,} {note}" if note.endswith("dropped") else f"{note}: {count:,}"
        for note, count in found.items()
    ]
    classes = Counter(map(str, clouds["label"].dropna().tolist())) if job.labels else Counter()
    if job.labels:
        origin = (
            job.labels.file
            if isinstance(job.labels, Labels)
            else {"column": "the files", "folder": "the folders"}[job.labels]
        )
        listed = [f"{label} ({classes[label]:,})" for label in sorted(classes, key=natural_key)[: _SHOWN + 1]]
        lines.append(f"  labels:  {len(classes):,} from {origin}: {_some(listed, _SHOWN)}")
        if isinstance(job.labels, Labels):
            notes += _unmatched(job.labels, clouds, listing, len(skipped))
        if bare := clouds["cloud_id"][clouds["label"].isna()].tolist():
            notes.append(f"{_count(len(bare), 'cloud')} without a label: {_some(bare)}")
    else:
        lines.append("  labels:  none")
    notes += _listing_notes(listing, job)
    if skipped:
        notes.append(f"{len(skipped):,} set aside, listed in _skipped.csv; first {': '.join(skipped[0])}")
    return {
        "clouds": len(clouds),
        "points": int(clouds["size"].sum()),
        "labels": dict(classes.most_common(_STORED_CLASSES)),
        "text": "\n".join([*lines, *(f"  note:    {note}" for note in notes)]),
    }
