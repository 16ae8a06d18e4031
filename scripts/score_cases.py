"""The hard terrain, noise, water and bridges in `../shared/data/cases`: `python scripts/score_cases.py`."""

from typing import NamedTuple

import numpy as np

from benchmarks.measure import scratch, table
from real_data import load
from scoring import classified, run
from urbanlas.core.arrays import Array
from urbanlas.core.classes import BRIDGE_DECK, BUILDING, GROUND, UNCLASSIFIED
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import read_features

NOISE, VEGETATION = (7, 18), (3, 4, 5)


class Case(NamedTuple):
    """A classified scene and its true classes."""

    scene: Scene
    truth: Array

    def share(self, true: int | tuple[int, ...], found: int | tuple[int, ...]) -> str:
        """Return the share of the points of some true classes that got some classes."""
        return f"{100 * np.isin(self.scene['Classification'][np.isin(self.truth, true)], found).mean():.1f} %"

    def footprints(self) -> str:
        """Return the number of footprints."""
        run(self.scene, "writers.footprints", filename=str(scratch() / "buildings.gpkg"))
        return f"footprints: {len(read_features(scratch() / 'buildings.gpkg')[0].geometries)}"

    def water(self) -> str:
        """Return the bodies of water."""
        run(self.scene, "writers.water", filename=str(scratch() / "water.gpkg"))
        fields = read_features(scratch() / "water.gpkg")[0].fields
        bodies = (
            f"{area:,.0f} m² at {level:.2f} m"
            for area, level in zip(fields["area"], fields["level"], strict=True)
        )
        return f"water: {', '.join(bodies)}"

    def tallest_tree(self) -> str:
        """Return the height of the tallest tree."""
        run(self.scene, "filters.trees")
        return f"tallest tree {self.scene.heights(self.scene['TreeID'] > 0).max():.1f} m"

    def terrain(self) -> str:
        """Return how far the terrain model lies from the true ground points."""
        run(self.scene, "raster.dtm")
        (x, y, z), layer = self.scene.xyz(self.truth == GROUND), self.scene.layer("dtm")
        errors = np.abs(layer.values[layer.grid.locate(x, y)] - z)
        share = 100 * np.mean(errors <= 1)
        return f"terrain within 1 m of {share:.1f} % of the ground points, {np.nanmax(errors):.1f} m at most"


def _photons(case: Case) -> list[str]:
    shares = (
        f"{case.share(GROUND, GROUND)} of the ground kept",
        f"{case.share(NOISE, NOISE)} of the noise found",
    )
    return [*shares, case.footprints(), case.tallest_tree()]


def _rock(case: Case) -> list[str]:
    return [f"{case.share(GROUND, GROUND)} ground", case.footprints()]


def _roofs(case: Case) -> list[str]:
    return [f"{case.share(BUILDING, BUILDING)} building"]


MEASURES = {
    "cloud": lambda case: [f"{case.share(NOISE, NOISE)} noise", case.footprints()],
    "photon_noise": _photons,
    "photon_noise_mild": _photons,
    "matching_noise": lambda case: [
        f"{case.share(NOISE, GROUND)} of the blobs are ground",
        case.footprints(),
    ],
    "strip_offset": lambda case: [f"{case.share(GROUND, GROUND)} of the ground kept", *case.scene.warnings],
    "cliff": _rock,
    "butte": _rock,
    "hillside_houses": _roofs,
    "rainforest": lambda case: [case.terrain()],
    "maize_3": lambda case: [f"{case.share(VEGETATION, GROUND)} of the crop is ground", case.footprints()],
    "solar_farm": lambda case: [case.footprints()],
    "greenhouse": _roofs,
    "boats_echo": lambda case: [
        f"{case.share(UNCLASSIFIED, (GROUND, BUILDING))} of the boats are ground or building",
        case.footprints(),
    ],
    "train": lambda case: [case.footprints()],
    "viaduct": lambda case: [
        f"{case.share(BRIDGE_DECK, BRIDGE_DECK)} deck",
        case.footprints(),
        case.terrain(),
    ],
    "lake": lambda case: [case.water()],
}


def measured(name: str) -> str:
    """Classify a case and return its measures."""
    scene, truth = load(name)
    return "; ".join(MEASURES[name](Case(classified(scene), truth)))


if __name__ == "__main__":
    table(["case", "result"], ([f"`{name}`", measured(name)] for name in MEASURES))
