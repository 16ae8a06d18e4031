"""Water, bridges, wires and pylons: `python scripts/score_structures.py [PART ...]`.

A site that the shipped models learnt from is scored with models fitted without it. A star marks the scenes
that no model learns from.
"""

import numpy as np
import shapely

from benchmarks.measure import table
from left_out import result
from real_data import DATA, DENSE, SPARSE, load
from score_classes import starred
from scoring import classified, run, run_parts
from training.water import TESTED
from training.watersides import waterside
from urbanlas.assess.points import FURTHER_GROUPS
from urbanlas.core.arrays import Array
from urbanlas.core.classes import BRIDGE_DECK, BUILDING, GROUND, PYLON, WATER, WIRE
from urbanlas.formats.vectors import read_features
from urbanlas.simulation.landscapes import simulate
from urbanlas.water.bodies import find_share, join_shares

CORRIDORS = ("nl_ahn4_corridor_07CZ2", "nl_ahn4_corridor_12AN2")
SCENES = {
    "water": ("fr_corse_coast", "nl_ahn3_water_bridge", CORRIDORS[0], "us_colorado_lake"),
    "bridge": ("fr_pont", "nl_ahn3_water_bridge"),
    "wire": CORRIDORS,
    "pylon": CORRIDORS,
}
FEW = {"water": ("nl_delft",), "bridge": ("nl_delft", "fr_sparse_0292", "fr_sparse_0299_bridge")}
"""Scenes with too few such points to be in the means."""
TOWNS_AND_FORESTS = (
    *(*DENSE, *SPARSE, "fr_crop1_house", "fr_rural_rgbnir", "fr_sparse_0299_bridge", "af_mountain"),
    *("id_java_photogrammetry", "nz_coromandel", "us_florida_pyfor"),
)
_LEAST_POINTS = 200


def _iou(classes: Array, reference: Array, name: str) -> float:
    found, true = np.isin(classes, FURTHER_GROUPS[name]), np.isin(reference, FURTHER_GROUPS[name])
    return float(100 * (found & true).sum() / (found | true).sum())


def _false(classes: Array, reference: Array) -> float:
    judged = classes[np.isin(reference, (GROUND, BUILDING))]
    return float(100 * np.isin(judged, (WATER, WIRE, PYLON, BRIDGE_DECK)).sum() / max(len(judged), 1))


def real() -> None:
    """IoU per point, in percent, over all points."""

    def scores(name: str, sites: tuple[str, ...]) -> dict[str, float]:
        return {starred(site): _iou(result(site)["Classification"], load(site)[1], name) for site in sites}

    def listed(found: dict[str, float]) -> str:
        return "; ".join(f"{site} {score:.1f}" for site, score in found.items())

    rows = []
    for name, sites in SCENES.items():
        found, few = scores(name, sites), scores(name, FEW.get(name, ()))
        rows.append([name, f"{np.mean(list(found.values())):.1f}", listed(found), listed(few)])
    table(["class", "mean", "scenes", "scenes with few such points"], rows)


def false() -> None:
    """The percent of the ground and building points that get one of the four classes."""
    shares = {site: _false(result(site)["Classification"], load(site)[1]) for site in TOWNS_AND_FORESTS}
    worst = sorted(shares, key=shares.__getitem__, reverse=True)[:3]
    rows = [[starred(site), f"{shares[site]:.2f}"] for site in worst]
    table(["scene", "false"], [*rows, [f"mean of {len(shares)}", f"{np.mean(list(shares.values())):.2f}"]])


def outline() -> None:
    """The IoU of the polygon of `us_colorado_lake` with its producer's breakline."""
    (breakline,) = read_features(DATA / "landscapes" / "us_colorado_lake" / "lake_breakline.shp")
    true = shapely.build_area(shapely.multilinestrings(shapely.get_parts(_lines(breakline.geometries))))
    found = shapely.union_all(
        [body.polygon for body in join_shares([find_share(result("us_colorado_lake"), None)], 0)]
    )
    print(f"{100 * found.intersection(true).area / found.union(true).area:.1f}\n")


def _lines(geometries: Array) -> Array:
    return np.where(shapely.get_dimensions(geometries) == 2, shapely.boundary(geometries), geometries)


def simulated() -> None:
    """IoU on simulated surveys that no model learnt from, in those with 200 points of the class or more."""
    pairs = []
    for seed in TESTED:
        scene, truth, _ = waterside(seed)
        run(scene, "filters.water")
        run(scene, "filters.bridges")
        pairs.append((scene["Classification"], truth))
    lines = []
    for seed in range(100, 132):
        density = (2, 5, 10, 20)[seed % 4]
        survey = simulate("power_line", seed, density, min(300, (6e5 / density) ** 0.5), matching=False)
        lines.append((classified(survey.scene)["Classification"], survey.classes))
    rows = []
    for name, surveys in zip(FURTHER_GROUPS, (pairs, pairs, lines, lines), strict=True):
        scores = [
            _iou(*pair, name)
            for pair in surveys
            if np.isin(pair[1], FURTHER_GROUPS[name]).sum() >= _LEAST_POINTS
        ]
        rows.append(
            [
                name,
                len(scores),
                f"{np.mean(scores):.1f}",
                f"{np.median(scores):.1f}",
                sum(s < 10 for s in scores),
            ]
        )
    table(["class", "surveys", "mean", "median", "surveys under 10"], rows)
    print(
        f"{sum(_false(*pair) > 0.5 for pair in pairs)} of {len(pairs)} have over 0.5 % false water or deck.\n"
    )


if __name__ == "__main__":
    run_parts(real, false, outline, simulated)
