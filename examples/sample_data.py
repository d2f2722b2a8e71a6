"""Write made-up files for one of the shell examples, into the current folder.

python sample_data.py meshes|cells|scan|recording|molecules
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist


def write_mesh(file, kind, rng):
    """A surface of revolution as an OFF file, in a random size."""
    turn, along = np.meshgrid(np.linspace(0, 2 * np.pi, 17), np.linspace(0, 1, 13), indexing="ij")
    if kind == "ball":
        radius, height = np.sin(np.pi * along), np.cos(np.pi * along)
    elif kind == "ring":
        radius, height = 1 + 0.35 * np.cos(2 * np.pi * along), 0.35 * np.sin(2 * np.pi * along)
    else:
        radius, height = np.full_like(along, 0.4), 3 * along
    corners = np.stack([radius * np.cos(turn), radius * np.sin(turn), height], axis=-1).reshape(-1, 3)
    corners *= rng.uniform(0.85, 1.15, 3) * rng.uniform(1, 100)
    faces = [(at, at + 1, at + 14, at + 13) for at in range(16 * 13) if at % 13 < 12]
    lines = ["OFF", f"{len(corners)} {len(faces)} 0", *(f"{x:.5f} {y:.5f} {z:.5f}" for x, y, z in corners)]
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text("\n".join([*lines, *(f"4 {a} {b} {c} {d}" for a, b, c, d in faces), ""]))


def meshes(rng):
    for kind in ("ball", "ring", "tube"):
        for number in range(6):
            write_mesh(Path("parts", kind, f"{number}.off"), kind, rng)
        write_mesh(Path("new_parts", f"some_{kind}.off"), kind, rng)


def biopsy(patient, image, diagnosis, rng):
    """A tumour with T cells either inside it or kept at its rim."""
    types = np.repeat(["tumour", "T cell"], 50)
    radius, angle = 200 * np.sqrt(rng.random(100)), rng.uniform(0, 2 * np.pi, 100)
    if diagnosis == "excluded":
        radius[50:] = rng.normal(200, 15, 50)
    places = {"x": radius * np.cos(angle), "y": radius * np.sin(angle)}
    return pd.DataFrame(
        {"patient": patient, "image": image, **places, "cell_type": types, "diagnosis": diagnosis}
    )


def cells(rng):
    kinds = ("excluded", "infiltrated")
    images = [biopsy(f"P{one}", image, kinds[one % 2], rng) for one in range(10) for image in "ab"]
    pd.concat(images).round(1).to_csv("cells.csv", index=False)
    new = [biopsy(f"P{one}", "a", kinds[one % 2], rng) for one in range(10, 14)]
    pd.concat(new).drop(columns="diagnosis").round(1).to_csv("new_cells.csv", index=False)


def terrain(width, rng):
    """Forest to the south of y = 40 m, and a field to the north."""
    x, y = rng.uniform(0, width, 20 * width), rng.uniform(0, 80, 20 * width)
    z = 0.02 * x + np.where(y < 40, rng.uniform(0, 15, len(x)), rng.normal(0, 0.2, len(x)))
    return pd.DataFrame({"x": x, "y": y, "z": z, "cover": np.where(y < 40, "forest", "field")}).round(3)


def scan(rng):
    terrain(120, rng).to_csv("valley.csv", index=False)
    terrain(40, rng).drop(columns="cover").to_csv("next_valley.csv", index=False)


def motion(activities, rng):
    """Three channels in different units, 192 steps for each activity."""
    activity = np.repeat(activities, 192)
    phase = np.cumsum(pd.Series(activity).map({"rest": 0.02, "walk": 0.3, "run": 0.7}).to_numpy())
    noise = rng.normal(0, 0.15, (3, len(phase)))
    channels = {
        "sway": np.sin(phase) + noise[0],
        "lift": 9.8 + np.sin(2 * phase) + noise[1],
        "turn": 90 * noise[2],
    }
    return pd.DataFrame({"time": np.arange(len(phase)) / 50, **channels, "activity": activity}).round(4)


def recording(rng):
    motion(["rest", "walk", "run", "walk", "rest", "run"] * 2, rng).to_csv("monday.csv", index=False)
    motion(["run", "rest", "walk"], rng).drop(columns="activity").to_csv("tuesday.csv", index=False)


def energy(elements, places):
    """A made-up one: a share for each atom, and an attraction between every two."""
    return sum({"C": -7.0, "H": -2.0, "O": -4.0}[one] for one in elements) - np.exp(-pdist(places)).sum()


def molecule(rng, with_energy):
    """A chain of atoms as a frame of extended XYZ."""
    elements = rng.choice(["C", "H", "O"], rng.integers(5, 14))
    steps = rng.normal([1, 0, 0], 0.8, (len(elements), 3))
    places = np.cumsum(1.4 * steps / np.linalg.norm(steps, axis=1, keepdims=True), axis=0)
    comment = "Properties=species:S:1:pos:R:3" + f" energy={energy(elements, places):.4f}" * with_energy
    atoms = [f"{one} {x:.4f} {y:.4f} {z:.4f}" for one, (x, y, z) in zip(elements, places, strict=True)]
    return "\n".join([str(len(atoms)), comment, *atoms, ""])


def molecules(rng):
    Path("known.xyz").write_text("".join(molecule(rng, True) for _ in range(50)))
    Path("candidates.xyz").write_text("".join(molecule(rng, False) for _ in range(5)))


def main(arguments):
    makers = {one.__name__: one for one in (meshes, cells, scan, recording, molecules)}
    if len(arguments) != 1 or arguments[0] not in makers:
        sys.exit(__doc__)
    makers[arguments[0]](np.random.default_rng(0))


if __name__ == "__main__":
    main(sys.argv[1:])
