"""A dataset of EPDs and a model to a dataset of features."""

import pyarrow as pa
from dask.delayed import Delayed

from dvrep.cluster.blocks import Rows
from dvrep.cluster.features import feature_parts
from dvrep.cluster.reading import frame_of, read_part
from dvrep.cluster.tasks import share, task
from dvrep.cluster.writing import Target, write_frame, write_parts
from dvrep.cluster.zarr_writing import write_tiles
from dvrep.estimators.base import Vectorizer
from dvrep.jobs.forecast import FeatureSize, announce
from dvrep.jobs.options import JobOptions
from dvrep.storage import zarr_tiles
from dvrep.storage.datasets import MANIFEST
from dvrep.storage.files import Location, digest
from dvrep.storage.output import Output
from dvrep.storage.schemas import FEATURES, carried, feature_type
from dvrep.storage.staging import PartWriter
from dvrep.storage.stored import Dataset, Part


class FeatureStage:
    """Making one checks the model against the EPDs and the output, and changes nothing."""

    def __init__(
        self, epds: Dataset, vectorizer: Vectorizer, folder: Location, tiled: bool, options: JobOptions
    ) -> None:
        self._epds, self._vectorizer, self._tiled, self._options = epds, vectorizer, tiled, options
        self._model = vectorizer.fitted_model()
        self.sources = [epds.folder / MANIFEST]
        self._columns = list(self._model.inputs(frame_of(epds, epds.parts()[:1]), carried=True).columns)
        if tiled:
            zarr_tiles.require()
        self.output = Output(
            folder,
            "features",
            self._model.parameters | ({"format": "zarr"} if tiled else {}),
            [_stamp(part) for part in epds.parts()],
            overwrite=options.overwrite,
            append=options.append,
        )

    def _new_parts(self) -> list[Part]:
        new = set(self.output.inputs)
        return [part for part in self._epds.parts() if _stamp(part) in new]

    def size(self) -> FeatureSize:
        rows = sum(part.length for part in self._new_parts())
        return FeatureSize.of(self._vectorizer, rows, self._model.featurizer.width, self._tiled)

    def announce(self) -> None:
        announce(self._options, self.output.folder, None, self.size())

    def execute(self) -> None:
        parts, model = self._new_parts(), self._model
        rows = Rows(
            [task("read-epds", read_part, part, self._columns) for part in parts],
            [part.length for part in parts],
        )
        schema = carried(self._epds.schema.empty_table()).schema
        target = Target.of(
            self.output,
            schema.append(pa.field(FEATURES, feature_type(model.featurizer.width, model.parameters))),
        )
        if self._tiled:
            return write_tiles(self.output, rows, model, target)
        frames, shared = feature_parts(*rows, model), share(target)

        def write(writer: PartWriter, index: int) -> Delayed:
            return task("write-features", write_frame, frames[index], writer, index, shared)

        self.output.finish(write_parts(self.output, None, len(frames), write, self._options.say))


def _stamp(part: Part) -> str:
    # A part's name holds a token of all that made it, so the stamp survives moving or copying the folder.
    return digest([part.name, part.length])
