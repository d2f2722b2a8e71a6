"""What an ingest understood: the checks that need every file, and the report."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from dvrep.errors import DvrepError
from dvrep.ingestion.parts import KEPT, Job, Result
from dvrep.ingestion.readers.applicable import check_applied
from dvrep.ingestion.readers.extras import SCAN
from dvrep.ingestion.readers.labels import Labels
from dvrep.ingestion.readers.listing import Listing
from dvrep.ingestion.readers.reading import LEFT_OUT, FileError, counted
from dvrep.storage.datasets import Record
from dvrep.storage.files import natural_key

_SHOWN = 8
_LEFT_OUT_SHOWN = 20
_STORED_CLASSES = 1000


def _some(items: Sequence[Any], most: int = 3) -> str:
    return ", ".join(map(str, items[:most])) + (", ..." if len(items) > most else "")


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
    """Refuse an id that stands in two files, unless both hold rows of one cloud."""
    divisible = job.kind.divisible
    places = rows.drop_duplicates(["cloud_id", "file"]) if divisible else rows
    again = places[places.duplicated("cloud_id")]
    if len(again) and not (merge and divisible):
        cloud = again["cloud_id"].tolist()[0]
        first, second = (
            job.root.at(listing.files[at].path) for at in places["file"][places["cloud_id"] == cloud][:2]
        )
        if first.path == second.path:
            raise FileError(f"{first}: cloud {cloud!r} is there twice")
        raise FileError(
            f"cloud {cloud!r} is in both {first} and {second}: pass --shared-ids separate if these are "
            "different clouds" + (", or --shared-ids merge if they are one" if divisible else "")
        )
    if "label" in rows:
        labelled = rows.drop_duplicates(["cloud_id", "label"])
        for cloud in labelled["cloud_id"][labelled.duplicated("cloud_id")].tolist()[:1]:
            both = labelled["label"][labelled["cloud_id"] == cloud].tolist()
            raise FileError(f"cloud {cloud!r} is labelled {both[0]!r} in one file and {both[1]!r} in another")
    if merge and skipped:
        whole = KEPT + SCAN if job.options.tile else "cloud_id"
        written = set(map(str, rows[whole].tolist()))
        for cloud, reason in skipped:
            if cloud in written:
                raise FileError(f"cloud {cloud!r} lies in several files, so it cannot be set aside: {reason}")


def _unmatched(labels: Labels, clouds: pd.DataFrame, listing: Listing, skipped: int) -> list[str]:
    ids = clouds["cloud_id"].tolist()
    used = {labels.match(cloud, listing.files[at].id) for cloud, at in zip(ids, clouds["file"], strict=True)}
    unused = [name for name in labels.by_name if name not in used]
    if labels.in_order and (None in used or len(unused) > skipped):
        raise FileError(
            f"{labels.file} has {counted(len(labels.by_name), 'label')} for {counted(len(ids), 'cloud')}"
        )
    if unused and unused[0] == labels.likely_header:
        del unused[0]
    if used == {None}:
        raise no_match(labels, ids)
    note = f"{counted(len(unused), 'name')} in {labels.file} matched no cloud: {_some(unused)}"
    return [note] if unused else []


def check_options(job: Job, applied: Collection[str], labels_file: bool) -> None:
    """Raise if no file had a use for an option. A labels file is read in the given encoding too."""
    try:
        check_applied(job.options, [*applied, *job.inherited, *["encoding"] * labels_file])
    except DvrepError as error:
        raise FileError(str(error)) from None


def _left_out(found: Counter[str], files: int) -> list[str]:
    """What the readers did not use, each with its reason."""
    notes = [
        note + (f" in {counted(count, 'file')}" if count < files else "")
        for note, count in found.most_common()
        if note.startswith(LEFT_OUT)
    ]
    more = len(notes) - _LEFT_OUT_SHOWN
    return notes[:_LEFT_OUT_SHOWN] + [f"{LEFT_OUT}{more:,} other sets of columns or lines"] * (more > 0)


def nothing_read(fault: str | None) -> FileError:
    return FileError(
        f"nothing could be read; the first fault: {fault}" if fault else "the files hold no rows"
    )


def no_match(labels: Labels, ids: Sequence[Any]) -> FileError:
    return FileError(
        f"no name in {labels.file} ({_some([*labels.by_name])}) matches a cloud ({_some(ids)}); "
        "its first column must hold the names, or be called file or cloud_id"
    )


def _contents(job: Job, clouds: pd.DataFrame, files: int) -> list[str]:
    sizes, ids, unit = clouds["size"], clouds["cloud_id"], job.kind.row_noun
    spread = f"{counted(sizes.max(), unit)} each"
    if sizes.min() < sizes.max():
        spread = f"{sizes.min():,} ({ids.iloc[sizes.argmin()]}) to {counted(sizes.max(), unit)}"
    return [
        f"{job.kind.describe(len(ids), sizes.sum(), job.width)}, from {counted(files, 'file')}",
        f"  sizes:   {spread}",
        f"  ids:     {_some(ids[:4].tolist())}",
    ]


def _listing_notes(listing: Listing, job: Job) -> list[str]:
    notes = [
        f"{counted(len(names), 'file')} left out, {why}: {_some(names)}"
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


def _per_cloud(job: Job, rows: pd.DataFrame, clouds: int) -> list[str]:
    """The other columns that are constant in every cloud, over all parts."""
    return [
        name
        for name in job.other_columns
        if KEPT + name in rows and len(rows.drop_duplicates(["cloud_id", KEPT + name])) == clouds
    ]


def _check_same_order(job: Job, records: Sequence[Record]) -> None:
    """Columns are taken in file order, so a name must not stand in different places in two files."""
    places: dict[str, int] = {}
    for names in (names for record in records for names in record["value_names"]):
        for name, at in {name: at for at, name in enumerate(names) if name}.items():
            if places.setdefault(name, at) != at:
                raise FileError(
                    f"{name} is {job.kind.width_noun} {places[name] + 1} in one file and {at + 1} in "
                    "another: name the columns in order with --coordinates"
                )


def _value_names(job: Job, records: Sequence[Record]) -> dict[str, list[str]]:
    """What the files call their coordinates or channels, if all agree, and do not just number them."""
    spellings = [names for record in records for names in record["value_names"]]
    if len({tuple(name.lower() for name in names) for names in spellings}) != 1:
        return {}
    names, lowered = list(spellings[0]), [name.lower() for name in spellings[0]]
    if not all(names) or lowered == [f"x{axis}" for axis in range(len(names))]:
        return {}
    return {f"{job.kind.width_noun}s": lowered if set(lowered) <= set("xyz") else names}


def summarize(job: Job, listing: Listing, results: Sequence[Result], *, merge: bool) -> dict[str, Any]:
    """The fields of the summary, as JSON for the manifest."""
    tables = [sizes for result in results for sizes in result.sizes]
    common = [name for name in tables[0].column_names if all(name in one.column_names for one in tables)]
    rows = pa.concat_tables([one.select(common) for one in tables]).to_pandas(types_mapper=pd.ArrowDtype)
    lasts = [result.records[-1] for result in results]
    skipped = [pair for record in lasts for pair in record["skipped"]]
    if rows.empty:
        raise nothing_read(skipped[0][1] if skipped else None)
    if all("applied" in record for record in lasts):  # Parts that an earlier version wrote do not say.
        applied = {name for record in lasts for name in record["applied"]}
        check_options(job, applied, isinstance(job.labels, Labels))
    if job.options.coordinates in (None, "all"):
        _check_same_order(job, lasts)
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
            [f"{text} ({counted(columns[text], 'file')})" for text in named[:4]] if len(named) > 1 else named
        )
        lines.append(f"  columns: {'; '.join(shown)}{'; ...' if len(named) > 4 else ''}")
    per_cloud = _per_cloud(job, rows, len(clouds))
    per_point = [name for name in job.other_columns if name not in per_cloud]
    if kept := [
        f"{', '.join(own)} for each {noun}"
        for own, noun in ((per_cloud, "cloud"), (per_point, "point"))
        if own
    ]:
        lines.append(f"  kept:    {'; '.join(kept)}")
    notes = _left_out(found, len(listing.files)) + [
        f"{count:,} {note}" if note.endswith("dropped") else f"{note}: {count:,}"
        for note, count in found.items()
        if not note.startswith(LEFT_OUT)
    ]
    classes = Counter(map(str, clouds["label"].dropna().tolist())) if job.labels else Counter()
    if job.labels:
        origin = job.labels.file if isinstance(job.labels, Labels) else job.labels
        listed = [f"{label} ({classes[label]:,})" for label in sorted(classes, key=natural_key)[: _SHOWN + 1]]
        if job.survey and job.survey.mean_label:
            origin = f"{origin}, as means"
        lines.append(f"  labels:  {len(classes):,} from {origin}: {_some(listed, _SHOWN)}")
        if isinstance(job.labels, Labels):
            notes += _unmatched(job.labels, clouds, listing, len(skipped))
        if bare := clouds["cloud_id"][clouds["label"].isna()].tolist():
            notes.append(f"{counted(len(bare), 'cloud')} without a label: {_some(bare)}")
    else:
        lines.append("  labels:  none")
    notes += _listing_notes(listing, job)
    if skipped:
        notes.append(f"{len(skipped):,} set aside, listed in _skipped.csv; first {': '.join(skipped[0])}")
    return {
        "clouds": len(clouds),
        "points": int(clouds["size"].sum()),
        "labels": dict(classes.most_common(_STORED_CLASSES)),
        "columns": per_cloud,
        **_value_names(job, lasts),
        "text": "\n".join([*lines, *(f"  note:    {note}" for note in notes)]),
    }
