"""``OUT/report.html``: one page about a run, with no scripts and no external files."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

from dvrep.errors import DvrepError
from dvrep.evaluation.features import check_made_by
from dvrep.evaluation.stored import recipe_of
from dvrep.ingestion.opening import read_clouds
from dvrep.jobs.run_folder import RECORD, REPORT, is_our_page, read_record
from dvrep.reporting.page import render
from dvrep.reporting.study import make_study
from dvrep.reporting.views import study_recipe
from dvrep.storage.files import Location
from dvrep.storage.schemas import FEATURES
from dvrep.storage.stored import Dataset


def write_report(
    folder: Location,
    label_column: str | None = None,
    connect: Callable[[], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext,
    storage_options: dict[str, Any] | None = None,
) -> Location:
    """Write the page of the finished run in ``folder``. ``connect`` is entered once all checks pass.

    ``storage_options`` are for the input of a recipe's run, which is read again.
    """
    record, page = read_record(folder), folder / REPORT
    if record is None:
        problem = f"has no {RECORD}" if folder.exists() else "does not exist"
        raise DvrepError(f"{folder} {problem}; give the output folder of dvrep run")
    if record.get("status") != "finished":
        raise DvrepError(f"{folder} is unfinished; run the command that was writing it again to complete it")
    if page.exists() and not is_our_page(page):
        raise DvrepError(f"{page} was not written by dvrep; move it away first")
    recipe = recipe_of(folder)
    source = Dataset.open(folder, "features" if recipe else "epds")  # What the clouds were turned into first.
    features = source if recipe else Dataset.open(folder, "features")
    if recipe:
        check_made_by(recipe, features.schema)
    columns = [name for name in features.schema.names if name != FEATURES]
    if label_column not in (None, *columns):
        raise DvrepError(
            f"{folder} has no column {label_column!r}, only {', '.join(columns)}; "
            "--keep carries a column from the clouds to their features"
        )
    label_column = label_column or ("label" if "label" in columns else None)
    with connect():
        if recipe:
            reader = source.manifest.get("reader", {})
            clouds = partial(read_clouds, record["sources"], **reader, storage_options=storage_options)
            study, views = study_recipe(recipe, features, label_column, clouds)
        else:
            study, views = make_study(source, features, label_column), None
    text = render(folder.name, record, source.manifest["skipped"], study, views)
    page.write_bytes(text.encode(errors="replace"))
    return page
