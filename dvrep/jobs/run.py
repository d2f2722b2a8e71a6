"""The whole job with one view: clouds to EPDs, a model and features in one folder."""

import contextlib
import dataclasses
from collections.abc import Sequence

from dvrep.cluster.plan import Plan
from dvrep.cluster.storage_check import check_shared
from dvrep.estimators.base import Vectorizer
from dvrep.jobs.epds import EpdStage, odd_clouds
from dvrep.jobs.features import FeatureStage
from dvrep.jobs.forecast import FeatureSize, announce
from dvrep.jobs.making import check_same_width, making_for
from dvrep.jobs.models import arguments_of, fit
from dvrep.jobs.options import JobOptions
from dvrep.jobs.run_folder import RunFolder
from dvrep.jobs.stage import interrupted
from dvrep.storage import zarr_tiles
from dvrep.storage.datasets import Contents, Record, read_manifest
from dvrep.storage.files import Location
from dvrep.storage.lock import locked
from dvrep.storage.stored import Dataset


class Run:
    """``vectorizer`` is fitted already if a stored model is to be used. ``tiled`` asks for Zarr.

    ``sources`` are the input as the user named it, and ``making`` is that of the stored model.
    """

    def __init__(
        self,
        epds: EpdStage,
        vectorizer: Vectorizer,
        folder: Location,
        tiled: bool,
        options: JobOptions,
        *,
        sources: Sequence[Location] = (),
        making: Record | None = None,
    ) -> None:
        self._epds, self._vectorizer, self._folder = epds, vectorizer, folder
        self._tiled, self._options = tiled, options
        self._run = RunFolder(folder, vectorizer if vectorizer.__sklearn_is_fitted__() else None, options)
        self._run.making, self._sources = making_for(epds.clouds.files, epds.clouds.reader, making), sources
        if self._run.given:
            vectorizer.fitted_model().check(epds.parameters)
        if tiled:
            zarr_tiles.require()

    def execute(self) -> Record | None:
        """Do what is left to do. Gives the record, unless it is a dry run."""
        options = self._options
        with contextlib.ExitStack() as stack:
            if not options.dry_run:
                self._run.lock = stack.enter_context(locked(self._folder))
                stack.enter_context(self._epds.output.locked(self._run.lock))
            output = self._epds.output
            parameters = {"epd": self._epds.parameters, **arguments_of(self._vectorizer)}
            parameters["format"] = "zarr" if self._tiled else "parquet"
            self._run.inspect(
                parameters, output.kept["inputs"][0] if output.kept else output.inputs, output.marker
            )
            self._run.redo_if_outdated(output)
            features = self._feature_stage() if self._run.model and self._epds.output.finished else None
            if features and features.output.finished:
                waiting = None if options.append else features.output.uncommitted_marker()
                if message := interrupted(self._folder, self._epds.output.marker or waiting):
                    options.say(message)
                    return None
                options.say(f"{self._folder} is up to date")
                return None if options.dry_run else self._conclude(features)
            stack.enter_context(options.connect())
            if not options.dry_run:
                check_shared(self._run.lock.lease, self._epds.sources)
            with self._run.timed("plan"):
                self._plan(features)
            return None if options.dry_run else self._work()

    def _plan(self, features: FeatureStage | None) -> None:
        plan = None if self._epds.output.finished else self._epds.plan()
        check_same_width(self._run.making, self._epds.width if plan else None)
        announce(self._options, self._folder, plan, features.size() if features else self._size(plan))

    def _dataset(self) -> Dataset:
        assert self._epds.output.kept is not None
        return Dataset.of(self._epds.output.folder, self._epds.output.kept)

    def _feature_stage(self) -> FeatureStage:
        epds = self._dataset()
        # The features follow the EPDs: they grow with them, and are made again if they are damaged.
        folder, replacing = self._folder / "features", self._run.replacing
        grown = len(epds.manifest["inputs"]) > 1
        append = grown and not replacing and not _is_damaged(folder)
        overwrite = not append and (self._options.overwrite or grown or replacing)
        options = dataclasses.replace(self._options, append=append, overwrite=overwrite)
        stage = FeatureStage(epds, self._run.model, folder, self._tiled, options)
        self._run.redo_if_outdated(stage.output)
        return stage

    def _size(self, plan: Plan | None) -> FeatureSize:
        rows = plan.n_clouds if plan else sum(part.length for part in self._dataset().parts())
        known = self._run.model or self._run.given
        dimensions = tuple(self._epds.parameters["homology_dimensions"])
        width = (
            known.fitted_model().featurizer.width
            if known
            else self._vectorizer.planned_width(rows, dimensions)
        )
        return FeatureSize.of(self._vectorizer, rows, width, self._tiled)

    def _work(self) -> Record:
        run = self._run
        named = [*run.record.get("sources", ()), *(one.public_url for one in self._sources)]
        run.record["sources"] = list(dict.fromkeys(named))  # For the report.
        run.begin()
        if not self._epds.output.finished:
            with run.timed("epd"):
                self._epds.execute()
        elif self._options.overwrite and self._epds.output.marker:
            self._epds.output.give_up()
        if run.model is None:
            if not run.given and (width := self._dataset().manifest.get("width")):
                run.making |= {"width": width}
            with run.timed("fit"):
                run.store_model(
                    run.given or fit(self._dataset().first_job(), self._vectorizer, self._epds.summaries)
                )
        features = self._feature_stage()
        with features.output.locked(run.lock), run.timed("transform"):
            run.redo_if_outdated(features.output)
            if not features.output.finished:
                features.execute()
        return self._conclude(features)

    def _conclude(self, features: FeatureStage) -> Record:
        epds, width = self._dataset(), self._run.model.fitted_model().featurizer.width
        facts = {"width": width} | ({"odd": odd} if (odd := odd_clouds(epds.manifest)) else {})
        return self._run.conclude(features.output, epds.manifest["skipped"], [epds.folder.path], **facts)


def _is_damaged(folder: Location) -> bool:
    manifest = read_manifest(folder)
    return manifest is not None and bool(Contents.of(folder, manifest).lost)
