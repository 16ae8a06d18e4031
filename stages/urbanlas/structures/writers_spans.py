"""The stage `writers.spans`."""

from collections.abc import Sequence

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.crs import Units
from urbanlas.core.examples import LABELLED
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.formats.vectors import VectorLayer, write_features
from urbanlas.io.gathering import GatheringWriter

_VERTEX_STEP = 2.0


class Spans(GatheringWriter):
    """Write each span of wire as a 3D line, with its least clearances, and each support as a point.

    A catenary is fitted to the points of classes 13 and 14, from `filters.wires` or as delivered, and runs on
    to the supports of class 15. A bundle of conductors is one line. In a survey the curves are fitted to the
    points of all tiles together, so a span across tile borders is one line.

    The file is a GeoPackage with the layers `spans` and `pylons`; GeoJSON and CSV hold the spans only. Lines
    and points are in the points' CRS and units, and the measures in metres.

    | field of `spans` | value |
    |---|---|
    | `span_id` | from 1, north to south |
    | `length` | in plan |
    | `sag` | the greatest height of the chord over the wire |
    | `ground_clearance` | the least height of the wire over the ground or the water |
    | `vegetation_clearance` | the least distance in 3D to a point of class 3, 4 or 5; empty if over 50 m |
    | `vegetation_x`, `vegetation_y` | where along the wire that is |
    | `points` | the returns on it |

    `pylons` has `pylon_id` and `height`, and its points are at the tops.

    The clearances are those of the day of the flight: a hot wire hangs lower. Where the survey's edge cuts a
    span, its length and sag are those of the part that was flown.
    """

    name = "writers.spans"
    reads = ("X", "Y", "Z", "Classification")
    example = (*LABELLED, {"type": "filters.wires"}, {"type": "writers.spans", "filename": "wires.gpkg"})
    shares_buffer = True
    content = "wires"

    def buffer(self) -> float:
        return 80.0

    def share(self, scene: Scene) -> dict[str, Array]:
        from urbanlas.structures.spans import find_share

        return find_share(scene)

    def write(self, shares: Sequence[dict[str, Array]], crs: str, units: Units) -> Summary:
        import shapely

        from urbanlas.structures.spans import join_shares

        spans, tops = join_shares(shares)
        lines = [span.curve.sampled(_VERTEX_STEP) for span in spans]
        places = np.array([span.nearest_vegetation for span in spans]).reshape(-1, 3) / units
        measures = {
            "length": [span.curve.end - span.curve.start for span in spans],
            "sag": [_sag(line) for line in lines],
            "ground_clearance": [span.to_ground for span in spans],
            "vegetation_clearance": [span.to_vegetation for span in spans],
        }
        fields = {"span_id": np.arange(1, len(spans) + 1)}
        fields |= {name: np.array(values, float).round(2) for name, values in measures.items()}
        places[np.isnan(fields["vegetation_clearance"])] = np.nan
        places = places.round(7 if units.x > 1000 else 2)
        fields |= {"vegetation_x": places[:, 0], "vegetation_y": places[:, 1]}
        fields["points"] = np.array([span.points for span in spans], np.int64)
        stored = np.array([shapely.LineString(line / units) for line in lines], object)
        supports = {"pylon_id": np.arange(1, len(tops) + 1), "height": tops[:, 3].round(2)}
        layers = [
            VectorLayer("spans", "LineString Z", stored, fields, crs),
            VectorLayer("pylons", "Point Z", shapely.points(tops[:, :3] / units), supports, crs),
        ]
        write_features(self.filename, layers)
        return {"filename": self.filename, "spans": len(spans), "pylons": len(tops)}


def _sag(line: Floats) -> float:
    return float((np.linspace(line[0, 2], line[-1, 2], len(line)) - line[:, 2]).max())
