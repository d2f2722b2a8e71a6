"""From flags, a preset and a stored model to the objects that do the work."""

import contextlib
import os
from collections.abc import Iterable

import click
import dask
import numpy as np
from dask.system import CPU_COUNT

from dvrep.cli.options import EMBEDDING, NO_LIMIT, PERSISTENCE, READER, VECTORIZER
from dvrep.cli.session import Options, connect, say
from dvrep.errors import DvrepError
from dvrep.estimators.base import Vectorizer
from dvrep.estimators.embedding import DelayEmbedding
from dvrep.estimators.methods import vectorizer_class
from dvrep.filtrations.settings import Settings
from dvrep.jobs.epds import Clouds, EpdStage
from dvrep.jobs.options import JobOptions
from dvrep.presets import PRESETS
from dvrep.storage.cloud_files import find_files
from dvrep.storage.datasets import read_manifest
from dvrep.storage.files import Location, digest
from dvrep.storage.models import plain


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _given(options: Options, names: Iterable[str]) -> Options:
    return {name: options[name] for name in names if options.get(name) is not None}


def _preset(options: Options, part: str) -> Options:
    return PRESETS[options["preset"]][part] if options.get("preset") else {}


def _agree(asked: Options, stored: Options) -> None:
    for name, value in asked.items():
        if name in stored and digest(plain(value)) != digest(plain(stored[name])):
            raise DvrepError(
                f"the model was made with {name}={stored[name]!r}, and its settings are used; "
                f"leave out {_flag(name)} {value}, or the preset that sets it"
            )


def policy(options: Options) -> JobOptions:
    dry_run = bool(options.get("dry_run"))
    # A dry run only counts, which threads do before local workers would have started.
    on_threads = dry_run and not (options["scheduler"] or dask.config.get("scheduler-address", None))
    return JobOptions(
        connect=contextlib.nullcontext if on_threads else lambda: connect(options),
        say=lambda message: say(options, message),
        show=click.echo if dry_run else lambda message: say(options, message),
        overwrite=options["overwrite"],
        append=bool(options.get("append")),
        skip=options.get("on_error") == "skip",
        dry_run=dry_run,
        check_limits=options["check_limits"],
        cores=options["workers"] or CPU_COUNT,
    )


def epd_stage(
    source: tuple[str, ...], folder: Location, options: Options, stored: Options | None = None
) -> EpdStage:
    """``stored`` are the parameters of earlier EPDs that these must match."""
    asked = _preset(options, "persistence") | _given(options, PERSISTENCE)
    fixed = {name: value for name, value in (stored or {}).items() if name != "embedding"}
    settings = Settings.checked(**(fixed | asked), check_limits=options["check_limits"])
    _agree({name: value for name, value in settings.parameters().items() if name in asked}, fixed)
    earlier = read_manifest(folder, "epds") if options["append"] else None
    reader = (earlier or {}).get("reader", {}) | _given(options, READER)
    if any(one.isdigit() or one in ("y", "z") for one in source[1:] if not os.path.exists(one)):
        raise DvrepError("a list flag takes commas, as in --homology-dimensions 0,1 or --coordinates x,y")
    clouds = Clouds(find_files(source, options["storage_options"]), reader)
    if clouds.layout.kind != "series" and (unused := _given(options, EMBEDDING)):
        raise DvrepError(
            f"{_flag(next(iter(unused)))} embeds time series, but these clouds have no column 'series'"
        )
    embedding = _preset(options, "embedding") | _given(options, EMBEDDING)
    if stored and clouds.layout.kind == "series":
        _agree(embedding, stored.get("embedding", {}))
        if "embedding" not in stored and not embedding:
            say(
                options,
                "The model does not record an embedding, so --dimension and --delay take their defaults",
            )
        embedding = stored.get("embedding", embedding)
    return EpdStage(clouds, folder, settings, DelayEmbedding(**embedding)._parameters(), policy(options))


def vectorizer(
    options: Options, model: Vectorizer | None = None, *, own_dimensions: bool = False
) -> Vectorizer:
    """The estimator that the flags ask for; or ``model``, if they agree with it."""
    method = options["method"] or (model._method if model else "vrep")
    asked: Options = {
        name: None if value == NO_LIMIT else value for name, value in _given(options, VECTORIZER).items()
    }
    if len(asked.get("codebook_size", ())) == 1:
        asked["codebook_size"] = asked["codebook_size"][0]
    if asked.get("codebooks", "").endswith(".npy"):
        asked["codebooks"] = _load_array(Location(asked["codebooks"], options["storage_options"]))
    estimator = vectorizer_class(method)()
    if unknown := [name for name in asked if name not in estimator.get_params()]:
        raise DvrepError(f"{_flag(unknown[0])} is not a parameter of --method {method}")
    asked = (_preset(options, "vrep") if method == "vrep" else {}) | asked
    if model is not None:
        _agree({"method": method, **asked}, {"method": model._method, **model.get_params()})
        return model
    shared = ["random_state"] * ("random_state" in estimator.get_params()) + [
        "homology_dimensions"
    ] * own_dimensions
    estimator.set_params(**asked | _given(options, shared))._check_parameters()
    return estimator


def _load_array(file: Location) -> np.ndarray:
    with file.open() as source:
        try:
            return np.load(source, allow_pickle=False)
        except (ValueError, EOFError, MemoryError) as error:
            raise DvrepError(f"{file} is not a .npy array of numbers: {error}") from None
