"""Model files: a NumPy ``.npz`` of plain arrays, with a JSON ``header``. Nothing is pickled."""

import contextlib
import hashlib
import io
import json
import zipfile
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dvrep.errors import DvrepError
from dvrep.storage.datasets import check_header, make_header, read_manifest
from dvrep.storage.files import Location

MODEL = "model.npz"  # In a run's folder.
NEXT_MODEL = ".dvrep-next-model"  # Takes its place once the features that it makes are committed.


def plain(value: Any) -> Any:
    """A parameter as JSON types. An array stands as its digest, and a random generator as None."""
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return f"array {hashlib.sha256(np.ascontiguousarray(value, np.float64).data).hexdigest()[:16]}"
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple | range | set | frozenset):
        return [plain(item) for item in value]
    return None if isinstance(value, np.random.RandomState | np.random.Generator) else value


@dataclass(frozen=True)
class ModelFile:
    method: str
    arguments: dict[str, Any]  # The estimator's parameters.
    dimensions: tuple[int, ...]
    epd_parameters: dict[str, Any] | None
    arrays: dict[str, np.ndarray]  # What it learned.
    # How its clouds were made from files, if that is known. It is no part of the model's identity.
    making: dict[str, Any] = field(default_factory=dict)

    def parameters(self) -> dict[str, Any]:
        """All that made the model. ``model`` is a digest of what it learned."""
        learned = hashlib.sha256()
        for name, array in sorted(self.arrays.items()):
            learned.update(f"{name} {array.dtype} {array.shape}".encode() + array.tobytes())
        return {
            "epd": self.epd_parameters,
            "method": self.method,
            "vectorizer": {name: plain(value) for name, value in self.arguments.items()},
            "homology_dimensions": list(self.dimensions),
            "model": learned.hexdigest()[:16],
        }

    def to_bytes(self) -> bytes:
        header = json.dumps(
            make_header("model", self.parameters()) | ({"making": self.making} if self.making else {})
        )
        given = {
            f"given_{name}": np.asarray(value, np.float64)
            for name, value in self.arguments.items()
            if getattr(value, "ndim", 0) > 1
        }
        learned = {f"learned_{name}": array for name, array in self.arrays.items()}
        sink = io.BytesIO()
        np.savez(sink, header=np.array(header), **given, **learned)  # type: ignore[arg-type]
        return sink.getvalue()

    @classmethod
    def read(cls, file: Location) -> "ModelFile":
        """The model in a file. Of a run that is replacing its model, the one that made its features."""
        if file.name == MODEL and (file.parent / NEXT_MODEL).is_file():
            with contextlib.suppress(DvrepError):
                waiting, features = (
                    cls.read(file.parent / NEXT_MODEL),
                    read_manifest(file.parent / "features"),
                )
                if features and features["parameters"].items() >= waiting.parameters().items():
                    return waiting
        folder = file.exists() and not file.is_file()
        content = None if folder else file.read_if_there()
        if content is None:
            raise DvrepError(f"{file} is a folder without a {MODEL}" if folder else f"{file} does not exist")
        data = io.BytesIO(content)
        try:
            if not zipfile.is_zipfile(data):
                raise ValueError("it is no .npz archive, or is truncated")
            data.seek(0)
            with np.load(data, allow_pickle=False) as archive:
                header = json.loads(archive["header"].item()) if "header" in archive else None
                check_header(header, file, "model")
                arrays = {name: archive[name] for name in archive}
            assert header is not None
            stored = header["parameters"]
            arguments = {
                name: tuple(v) if isinstance(v, list) else v for name, v in stored["vectorizer"].items()
            }
            model = cls(
                stored["method"],
                arguments | without_prefix(arrays, "given_"),
                tuple(stored["homology_dimensions"]),
                stored["epd"],
                without_prefix(arrays, "learned_"),
                header.get("making", {}),
            )
            if model.parameters()["model"] != stored["model"]:
                raise ValueError("its arrays do not match its checksum")
        except DvrepError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, EOFError, OSError, RuntimeError, MemoryError,
                zipfile.BadZipFile, zlib.error) as error:  # fmt: skip
            raise DvrepError(f"{file} is damaged, or is not a dvrep model: {error}") from None
        return model


def model_place(place: Location) -> Location:
    """The model of a run, if the place is the run's folder."""
    return place / MODEL if not place.is_file() and (place / MODEL).is_file() else place


def without_prefix(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
