"""Prints src/earth/data/glaciers.txt from Natural Earth's glaciated areas at 1:50 million, as GeoJSON.

python3 -m geomass_scripts.builtin.glaciers ne_50m_glaciated_areas.json.gz
"""

import argparse
import gzip
import json

from .coastline import print_ring

# All land south of this latitude counts as ice, so Antarctica's polygons are not needed.
ANTARCTIC_DEG = -60
HEADER = """\
# Glaciated areas north of 60 S at 1:50 million from Natural Earth (public domain), simplified by
# scripts/geomass_scripts/builtin/glaciers.py. Laid out as coastline.txt: "land" is ice, and "water" a hole in it."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("geojson", help="compressed with gzip")
    with gzip.open(parser.parse_args().geojson) as file:
        geometries = [feature["geometry"] for feature in json.load(file)["features"]]
    print(HEADER)
    for geometry in geometries:
        polygons = geometry["coordinates"] if geometry["type"] == "MultiPolygon" else [geometry["coordinates"]]
        for polygon in polygons:
            for number, ring in enumerate(polygon):
                if ring[0][1] > ANTARCTIC_DEG:
                    print_ring([(lon, lat) for lon, lat in ring], is_land=number == 0)


if __name__ == "__main__":
    main()
