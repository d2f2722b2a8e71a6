"""``OUT/report.html``: one page about a run, with no scripts and no external files."""

import contextlib
from collections.abc import Callable
from typing import Any

from dvrep.errors import DvrepError
from dvrep.jobs.run_folder import RECORD, REPORT, is_our_page, read_record
from dvrep.reporting.page import render
from dvrep.reporting.study import make_study
from dvrep.storage.files import Location
from dvrep.storage.schemas import FEATURES
from dvrep.storage.stored import Dataset


def write_report(
    folder: Location,
    label_column: str | None = None,
    connect: Callable[[], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext,
) -> Location:
    """Write the page of the finished run in ``folder``. ``connect`` is entered once all checks pass."""
    record, page = read_record(folder), folder / REPORT
    if record is None:
        problem = f"has no {RECORD}" if folder.exists() else "does not exist"
        raise DvrepError(f"{folder} {problem}; give the output folder of dvrep run")
    if record.get("status") != "finished":
        raise DvrepError(f"{folder} is unfinished; run the command that was writing it again to complete it")
    if page.exists() and not is_our_page(page):
        raise DvrepError(f"{page} was not written by dvrep; move it away first")
    epds, features = Dataset.open(folder, "epds"), Dataset.open(folder, "features")
    columns = [name for name in features.schema.names if name != FEATURES]
    if label_column not in (None, *columns):
        raise DvrepError(
            f"{folder} has no column {label_column!r}, only {', '.join(columns)}; "
            "--keep carries a column from the clouds to their features"
        )
    with connect():
        found = make_study(epds, features, label_column or ("label" if "label" in columns else None))
    page.write_bytes(render(folder.name, record, epds.manifest["skipped"], found).encode(errors="replace"))
    return page
