"""Small files of each format that dvrep reads, written without any of its code."""

import io
import struct

import numpy as np

from dvrep.ingestion.readers import read_file

# Eighths are exact in float32 and in decimal. One vertex is repeated, and no face uses the last.
POINTS = np.array(
    [[0.5, 1.25, -2], [3.5, 0.125, 4.75], [-1.5, 2.5, 0.25], [0.5, 1.25, -2], [7.25, -8.5, 9.125]]
)
FACES = [[0, 1, 2], [0, 1, 2, 3]]


def read(folder, name, content, **options):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(path, **options)


def rows(values, delimiter=" ", before="", after=""):
    return "".join(f"{before}{delimiter.join(map(str, row))}{after}\n" for row in np.asarray(values).tolist())


def face_rows(faces=FACES):
    return "".join(f"{len(face)} {' '.join(map(str, face))}\n" for face in faces)


def ply(encoding, *, faces_first=False, vertex_list=False, points=POINTS, faces=FACES):
    """The vertices hold a colour first, then z, x and y, and with ``vertex_list`` a list between."""
    order = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}[encoding]

    def record(layout, *values):
        return struct.pack(order + layout, *values) if order else (" ".join(map(str, values)) + "\n").encode()

    head = f"element vertex {len(points)}\nproperty uchar red\nproperty double z\n"
    head += "property list ushort short views\n" * vertex_list + "property float x\nproperty float y\n"
    body = b"".join(
        record(f"BdH{at % 3}hff", 200, z, at % 3, *range(at % 3), x, y)
        if vertex_list
        else record("Bdff", 200, z, x, y)
        for at, (x, y, z) in enumerate(points.tolist())
    )
    face_head = f"element face {len(faces)}\nproperty list uchar int vertex_indices\nproperty uchar flag\n"
    face_body = b"".join(record(f"B{len(face)}iB", len(face), *face, 1) for face in faces)
    heads, bodies = (
        (face_head + head, face_body + body) if faces_first else (head + face_head, body + face_body)
    )
    return f"ply\nformat {encoding} 1.0\ncomment end_header is below\n{heads}end_header\n".encode() + bodies


def lzf(data):
    """Literals, and a back reference for every run of one byte."""
    out, at = bytearray(), 0
    while at < len(data):
        run = 0
        while at and at + run < len(data) and data[at + run] == data[at - 1] and run < 264:
            run += 1
        if run >= 9:
            out += bytes([7 << 5, run - 9, 0])
        elif run >= 3:
            out += bytes([(run - 2) << 5, 0])
        else:
            out += bytes([0, data[at]])
            run = 1
        at += run
    return bytes(out)


def pcd(encoding, points=POINTS, height=1):
    """A histogram of three values comes first, and padding lies between y and z."""
    head = (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS hist x y _ z\nSIZE 2 4 4 1 8\nTYPE U F F U F\nCOUNT 3 1 1 4 1\n"
        f"WIDTH {len(points) // height}\nHEIGHT {height}\nPOINTS {len(points)}\nDATA {encoding}\n"
    ).encode()
    if encoding == "ascii":
        return head + rows(points, before="7 8 9 ").encode()
    if encoding == "binary":
        return head + b"".join(struct.pack("<3Hff4xd", 7, 8, 9, *point) for point in points)
    x, y, z = points.T
    data = (
        bytes(6 * len(x)) + x.astype("<f4").tobytes() + y.astype("<f4").tobytes() + z.astype("<f8").tobytes()
    )
    return head + struct.pack("<II", len(lzf(data)), len(data)) + lzf(data)


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def npz(*arrays, **named):
    buffer = io.BytesIO()
    np.savez(buffer, *arrays, **named)
    return buffer.getvalue()


def las(points=POINTS, *, compress=False, classification=0):
    import laspy

    data = laspy.create(point_format=3)
    data.header.scales = [0.125] * 3
    data.x, data.y, data.z = points.T
    data.classification = np.broadcast_to(classification, len(points))
    buffer = io.BytesIO()
    data.write(buffer, do_compress=compress)
    return buffer.getvalue()


OFF = "OFF\n5 2 0\n" + rows(POINTS) + face_rows()
OBJ = "# cube\nmtllib a.mtl\n" + rows(POINTS, before="v ") + "vn 0 0 1\nf 1//1 2//1 3//1\nf -5 -4 -3 -2\n"
TS = (
    "# Two channels\n@problemName a\n@univariate false\n@dimensions 2\n@equalLength false\n"
    "@classLabel true up down\n@data\n1.5,2.5,3.5:4,5,6:up\n7.5,8.5,?:9,10,?:down\n"
)
ARFF = (
    "% Two channels\n@relation a\n@attribute bag relational\n@attribute t1 numeric\n@attribute t2 numeric\n"
    "@attribute t3 numeric\n@end bag\n@attribute 'the class' {up,down}\n@data\n"
    "'1.5,2.5,3.5\\n4,5,6',up\n'7.5,8.5,?\\n9,10,?',down\n"
)
