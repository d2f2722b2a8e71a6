"""glTF 2 and GLB: the meshes of the scene, where its nodes put them.

trimesh decodes the geometry. It is given only that, and the buffers in memory, so it opens nothing itself.
"""

import base64
import io
import json
import os
import posixpath
import re
import struct
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import numpy as np

from dvrep.errors import DvrepError, import_extra
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers import reading as binary
from dvrep.ingestion.readers.converted import damage_named
from dvrep.ingestion.readers.reading import Block, Reading
from dvrep.ingestion.readers.text import quoted
from dvrep.storage.files import Location

Json = dict[str, Any]
_POINTS, _TRIANGLES, _STRIP, _FAN = 0, 4, 5, 6
# Extensions that a file may require, though its positions can be read without them.
_HARMLESS = re.compile(r"KHR_mesh_quantization|\w+_(materials|texture|lights|techniques)_\w+")
_AGAIN = "export the model without that, or as PLY"


def _split(data: bytes) -> tuple[Json, bytes | None]:
    """The description, and the buffer that a GLB file carries."""
    if not data.startswith(b"glTF"):
        return json.loads(data), None
    version, size, length = struct.unpack_from("<III", data, 4)
    if version != 2:
        raise DvrepError(f"GLB version {version} is not read; export the model as glTF 2")
    if len(data) < size:
        raise binary.truncated("bytes", size, len(data))
    return json.loads(data[20 : 20 + length]), data[28 + length : size]


def _buffer(uri: str, size: int, model: Location) -> bytes:
    if uri.startswith("data:"):
        return base64.b64decode(uri.partition("base64,")[2], validate=True)
    name = posixpath.normpath(unquote(uri).replace("\\", "/"))
    file = model.parent / name
    outside = ":" in name or name.split("/")[0] in ("", "..")
    if not outside and file.is_local:
        outside = not os.path.realpath(file.path).startswith(
            os.path.join(os.path.realpath(model.parent.path), "")
        )
    if outside:
        raise DvrepError(
            f"its buffer {quoted(uri)} is not read, as it lies outside the model's folder; put it beside "
            "the model, or export the model as GLB"
        )
    if not file.is_file():
        raise DvrepError(f"its buffer {file} does not exist")
    with file.open() as stream:
        return bytes(binary.read_bytes(stream, size))


def _transform(node: Json) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_quat(node.get("rotation", (0, 0, 0, 1))).as_matrix() * node.get("scale", 1)
    matrix[:3, 3] = node.get("translation", 0)
    return matrix


def _placed(tree: Json, reading: Reading) -> Iterator[tuple[int, np.ndarray]]:
    """The mesh and the whole transform of each node of the scene, depth first."""
    nodes, scenes = tree.get("nodes", []), tree.get("scenes", [])
    if not nodes:
        yield from ((mesh, np.eye(4)) for mesh in range(len(tree.get("meshes", ()))))
        return
    children = {child for node in nodes for child in node.get("children", ())}
    roots = [at for at in range(len(nodes)) if at not in children]
    if len(scenes) > 1 and "scene" not in tree:
        raise DvrepError(f"it has {len(scenes)} scenes and names none as its own; export one at a time")
    if scenes:
        roots = scenes[tree.get("scene", 0)].get("nodes", [])
    waiting, seen = [(at, np.eye(4)) for at in reversed(roots)], set()
    while waiting:
        at, above = waiting.pop()
        if at in seen:
            raise DvrepError(f"node {at} is in the scene twice: the file is damaged")
        seen.add(at)
        node = nodes[at]
        matrix = above @ _transform(node)
        if "EXT_mesh_gpu_instancing" in node.get("extensions", ()):
            raise DvrepError(f"EXT_mesh_gpu_instancing is not read; {_AGAIN}")
        if "mesh" in node:
            if "skin" in node or any(node.get("weights") or tree["meshes"][node["mesh"]].get("weights", ())):
                reading.leave_out("skins and morph targets", "meshes are read in their rest pose")
            yield node["mesh"], np.eye(4) if "skin" in node else matrix  # So the standard says.
        waiting += [(child, matrix) for child in reversed(node.get("children", ()))]
    if any("mesh" in node and at not in seen for at, node in enumerate(nodes)):
        reading.leave_out("some meshes", "not in the file's scene")


class _Geometry:
    """A description with nothing but the parts (glTF's primitives) of some meshes, each under a name."""

    def __init__(self, tree: Json, meshes: set[int], with_faces: bool) -> None:
        self._tree = tree
        self._accessors: list[Json] = []
        self._views: list[Json] = []
        self._parts: list[Json] = []
        self.names: dict[int, list[tuple[str, int]]] = {mesh: [] for mesh in meshes}
        for mesh in meshes:
            for part in tree["meshes"][mesh]["primitives"]:
                if "POSITION" not in part["attributes"]:
                    continue
                mode, position = part.get("mode", _TRIANGLES), part["attributes"]["POSITION"]
                if with_faces and mode == _FAN:
                    raise DvrepError("triangle fans are not sampled; export the model with plain triangles")
                own: Json = {"attributes": {"POSITION": self._accessor(position)}, "mode": _POINTS}
                if with_faces and mode in (_TRIANGLES, _STRIP):
                    own["mode"] = mode
                    own |= {"indices": self._accessor(part["indices"])} if "indices" in part else {}
                self.names[mesh].append((name := f"part{len(self._parts)}", position))
                self._parts.append({"name": name, "primitives": [own]})

    def _accessor(self, index: int) -> int:
        accessor = self._tree["accessors"][index]
        if "sparse" in accessor or "bufferView" not in accessor:
            raise DvrepError(f"sparse or compressed geometry is not read; {_AGAIN}")
        self._views.append(self._tree["bufferViews"][accessor["bufferView"]])
        self._accessors.append(accessor | {"bufferView": len(self._views) - 1})
        return len(self._accessors) - 1

    def decoded(self, library: Any, carried: bytes | None, model: Location) -> dict[str, Json]:
        if not self._parts:
            return {}
        declared = self._tree["buffers"]
        buffers = {str(at): memoryview(b"") for at in range(len(declared))}
        for at in {view["buffer"] for view in self._views}:
            uri, size = declared[at].get("uri"), declared[at]["byteLength"]
            data = _buffer(uri, size, model) if uri else carried or b""
            if len(data) < size:
                raise binary.truncated("bytes of geometry", size, len(data))
            buffers[str(at)] = memoryview(data)
        tree = {"buffers": [{"uri": name} for name in buffers], "bufferViews": self._views}
        tree |= {"accessors": self._accessors, "meshes": self._parts}
        text = io.BytesIO(json.dumps(tree).encode())
        return library.load_gltf(text, resolver=buffers, skip_materials=True)["geometry"]


def _blocks(library: Any, data: bytes, reading: Reading) -> Iterator[Block]:
    tree, carried = _split(data)
    if not str(tree["asset"]["version"]).startswith("2"):
        raise DvrepError(f"glTF {tree['asset']['version']} is not read; export the model as glTF 2")
    for name in tree.get("extensionsRequired", ()):
        if not _HARMLESS.fullmatch(name):
            raise DvrepError(f"the extension {quoted(name)} is not read; {_AGAIN}")
    placed = list(_placed(tree, reading))
    geometry = _Geometry(tree, {mesh for mesh, _ in placed}, bool(reading.options.sample_surface))
    parts, start = geometry.decoded(library, carried, reading.location), 0
    columns = choose.named_fields(reading, ("x", "y", "z"))
    for mesh, matrix in placed:
        starts: dict[int, int] = {}  # Parts of different materials may share their vertices.
        for name, position in geometry.names[mesh]:
            stored = parts[name]["vertices"]
            if position not in starts:
                starts[position], start = start, start + len(stored)
                values = binary.as_float(stored)
                if tree["accessors"][position].get("normalized"):
                    values = np.maximum(values / np.iinfo(stored.dtype).max, -1)
                with np.errstate(all="ignore"):
                    values = values @ matrix[:3, :3].T + matrix[:3, 3]
                yield Block(values[:, columns])
            if (faces := parts[name].get("faces")) is not None:
                if faces.size and faces.max() >= len(stored):
                    raise DvrepError(f"a face names a vertex that is not among its mesh's {len(stored):,}")
                yield Block(np.empty((0, 3)), triangles=faces.astype(np.int64) + starts[position])


def read_gltf(reading: Reading) -> Iterator[Block]:
    library = import_extra("trimesh.exchange.gltf", "mesh", "Reading glTF and GLB")
    with reading.open() as stream, damage_named("glTF"):
        yield from _blocks(library, stream.read(), reading)
