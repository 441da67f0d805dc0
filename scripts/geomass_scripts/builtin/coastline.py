"""Prints src/earth/data/coastline.txt from the Natural Earth land polygons in world-atlas.

npm pack world-atlas@2.0.2
python3 coastline.py world-atlas-2.0.2.tgz
"""

import argparse
import json
import math
import tarfile
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

Point = tuple[float, float]

TOLERANCE_DEG = 0.04
STEPS_PER_DEGREE = 100
HEADER = """\
# Land at 1:50 million from Natural Earth (public domain), as distributed with world-atlas
# (Michael Bostock, ISC licence), simplified by scripts/geomass_scripts/builtin/coastline.py.
# One ring a line: "land" or "water", then steps east and north in 0.01 degrees, starting from 0, 0."""


def rings(topology: dict[str, Any], polygons: list[list[list[int]]]) -> Iterator[tuple[bool, list[Point]]]:
    """Yields each closed ring, and whether it is the outer one of its polygon."""
    scale, origin = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [
        [
            (x * scale[0] + origin[0], y * scale[1] + origin[1])
            for x, y in zip(accumulate(step[0] for step in arc), accumulate(step[1] for step in arc), strict=True)
        ]
        for arc in topology["arcs"]
    ]
    for polygon in polygons:
        joined = [[point for at in ring for point in (arcs[at] if at >= 0 else arcs[~at][::-1])] for ring in polygon]
        # Antarctica comes with a second ring, of no area, around the pole.
        for number, ring in enumerate(ring for ring in joined if max(lat for _, lat in ring) > -89.9):
            yield number == 0, ring


def unwrap(ring: list[Point]) -> list[Point]:
    """Removes the jumps at the date line."""
    points = [ring[0]]
    for lon, lat in ring[1:]:
        points.append((lon - 360 * round((lon - points[-1][0]) / 360), lat))
    return points


def offset(point: Point, start: Point, end: Point) -> float:
    """The distance from a point to a segment, in degrees of arc."""
    shrink = math.cos(math.radians(point[1]))
    x, y = (point[0] - start[0]) * shrink, point[1] - start[1]
    dx, dy = (end[0] - start[0]) * shrink, end[1] - start[1]
    along = min(1.0, max(0.0, (x * dx + y * dy) / (dx * dx + dy * dy or 1.0)))
    return math.hypot(x - along * dx, y - along * dy)


def simplify(line: list[Point]) -> list[Point]:
    """The Douglas-Peucker algorithm."""
    if len(line) < 3:
        return line
    worst, at = max((offset(line[at], line[0], line[-1]), at) for at in range(1, len(line) - 1))
    if worst < TOLERANCE_DEG:
        return [line[0], line[-1]]
    return simplify(line[: at + 1])[:-1] + simplify(line[at:])


def read_topology(archive_path: str, name: str) -> dict[str, Any]:
    with tarfile.open(archive_path) as archive:
        member = archive.extractfile(f"package/{name}")
        if member is None:
            raise SystemExit(f"the archive has no {name}")
        topology: dict[str, Any] = json.load(member)
    return topology


def print_ring(ring: list[Point], is_land: bool) -> None:
    kept = simplify(unwrap(ring))[:-1]
    if len(kept) >= 3:
        whole = [(0, 0)] + [(round(lon * STEPS_PER_DEGREE), round(lat * STEPS_PER_DEGREE)) for lon, lat in kept]
        print("land" if is_land else "water", *(f"{b[0] - a[0]} {b[1] - a[1]}" for a, b in pairwise(whole)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive")
    topology = read_topology(parser.parse_args().archive, "land-50m.json")
    print(HEADER)
    for is_outer, ring in rings(topology, topology["objects"]["land"]["geometries"][0]["arcs"]):
        print_ring(ring, is_land=is_outer)


if __name__ == "__main__":
    main()
