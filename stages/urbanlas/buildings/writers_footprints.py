from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import field_validator

from urbanlas.buildings.roofs import BUFFER, RoofFragment, find_fragments, join_seams
from urbanlas.core.classes import BUILDING, classes_of, usable
from urbanlas.core.crs import Units
from urbanlas.core.examples import LABELLED
from urbanlas.core.options import Metres, SquareMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary, Writer
from urbanlas.core.threads import thread_map
from urbanlas.formats.vectors import VectorLayer, check_vector_name, in_stored_units, write_features
from urbanlas.kernels.extent import core_extent

if TYPE_CHECKING:
    from urbanlas.buildings.outlines import Building

_LOWEST_ROOF = 1.0


class Footprints(Writer):
    """Write a polygon for each building, from the points of class 6.

    It works after any classifier, and on a delivery's own classes. The outline runs midway between the roof's
    points and the ground's, so it needs no setting for the density. A hole is a courtyard if it is at least
    6 m² and ground is seen in it; a dark roof that returned no points is roofed over. Touching buildings are
    split where their roofs differ by `min_step` along the wall between them; a part that is small, narrow or
    wholly surrounded, as a lift house is, stays with its building. Walls are straightened, and put at right
    angles where they nearly are. Every polygon is valid, and no two overlap.

    The file is a GeoPackage with the layer `buildings`, GeoJSON or CSV, by its suffix, in the points' CRS.

    | field | value |
    |---|---|
    | `building_id` | from 1, north to south |
    | `area` | in m² |
    | `ground_level` | the median elevation of the ground beneath, in the unit of Z |
    | `roof_height` | the median height of the roof above the ground, in metres |
    | `max_height` | that of the highest part, masts aside |

    In a survey a building across tile borders is one polygon, however long it is.

    These are the outlines of roofs as seen from above: eaves make them a little larger than mapped walls.
    A terrace of one height is one building.
    """

    name = "writers.footprints"
    reads = ("X", "Y", "Z", "Classification", "HeightAboveGround")
    gdal = True
    example = (*LABELLED, {"type": "writers.footprints", "filename": "buildings.gpkg"})

    min_area: SquareMetres = option(5.0, "leave out smaller buildings")
    min_step: Metres = option(
        2.0, "the least difference in height that parts two buildings; 0 never parts them"
    )
    square: bool = option(True, "straighten the walls; otherwise the outline is only simplified")

    _known_format = field_validator("filename")(check_vector_name)

    def buffer(self) -> float:
        return BUFFER

    def run(self, scene: Scene) -> Summary:
        from urbanlas.buildings.tile_parts import TileFootprints

        trusted, heights = usable(scene), scene.heights()
        built = classes_of(scene) == BUILDING
        is_roof = trusted & built & (heights > _LOWEST_ROOF)
        is_ground = trusted & ~built & (heights <= _LOWEST_ROOF)
        fragments = find_fragments(scene.xyz(), heights, is_roof, is_ground, core_extent(scene.tile))
        block, is_open = join_seams([fragment.seams for fragment in fragments])
        whole: dict[int, list[RoofFragment]] = {}
        unfinished: list[RoofFragment] = []
        for fragment, number in zip(fragments, block, strict=True):
            (unfinished if scene.tile and is_open[number] else whole.setdefault(number, [])).append(fragment)
        blocks = sorted(whole.values(), key=lambda block: -sum(len(fragment.places) for fragment in block))
        buildings = [building for found in thread_map(self._outline, blocks) for building in found]
        if scene.tile is None:
            return self._write(buildings, scene.crs.definition, scene.units)
        TileFootprints(buildings, unfinished, scene.crs.definition, scene.units).save(self.filename)
        return {"buildings": len(buildings)}

    def gather(self, parts: Sequence[Path]) -> Summary:
        from urbanlas.buildings.tile_parts import join_tiles

        tiles = list(join_tiles(parts, self._outline))
        if not tiles:
            return self._write([], "", Units())
        model = max(tiles, key=lambda tile: (bool(tile.buildings), bool(tile.crs)))
        return self._write([each for tile in tiles for each in tile.buildings], model.crs, model.units)

    def _outline(self, fragments: list[RoofFragment]) -> list["Building"]:
        from urbanlas.buildings.outlines import outline_block

        return outline_block(fragments, self.min_area, self.min_step, self.square)

    def _write(self, buildings: list["Building"], crs: str, units: Units) -> Summary:
        import shapely

        from urbanlas.buildings.outlines import in_order

        buildings = in_order(buildings)
        polygons = np.array([building.polygon for building in buildings], object)
        ground, roof, highest = np.array([building[1:] for building in buildings]).reshape(-1, 3).T
        area = shapely.area(polygons).astype(float)
        fields = {
            "building_id": np.arange(1, len(buildings) + 1),
            "area": area.round(2),
            "ground_level": (ground / units.z).round(2),
            "roof_height": roof.round(2),
            "max_height": highest.round(2),
        }
        stored = in_stored_units(polygons, units)
        write_features(self.filename, [VectorLayer("buildings", "Polygon", stored, fields, crs)])
        return {"filename": self.filename, "buildings": len(buildings), "area": round(float(area.sum()), 1)}
