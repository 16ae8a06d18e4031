"""Score the inventory's `confidence` with each kind of plot left out. --save also fits the shipped model."""

import argparse
from collections.abc import Iterable

import numpy as np
import shapely
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from benchmarks.measure import table
from crown_folds import network_without, plots_by_kind
from real_data import DATA
from score_trees import raw_plot
from scoring import classified, run
from urbanlas.assess.tree_lists import read_trees
from urbanlas.assess.trees import LEAST_REACH, match
from urbanlas.core.arrays import Floats
from urbanlas.core.models import save_model
from urbanlas.trees import confidence
from urbanlas.trees.writers_inventory import inventory_of, strengths

BANDS = (0, 50, 70, 85, 101)


def examples(plot: str) -> Floats:
    """Return the features of the trees found on a plot, and last whether each matches a reference tree."""
    scene, folder = classified(raw_plot(plot)[0]), DATA / "trees" / plot
    with network_without(plot, whole_kind=False):
        run(scene, "filters.trees")
    tops, found = inventory_of(scene)
    true = read_trees(folder / "reference.csv", True)
    matched = np.zeros(len(found.height), bool)
    matched[match(true.places, np.fmax(true.radius, LEAST_REACH), found.centre)[1]] = True
    inside = shapely.contains_xy(shapely.from_wkt((folder / "boundary.wkt").read_text()), *found.centre.T)
    return np.column_stack([confidence.features(found, strengths(scene, tops)), matched])[matched | inside]


def fit(kinds: Iterable[Floats]) -> Floats:
    """Return the weights without the strength, and with it. A kind counts as the root of its trees."""
    parts = list(kinds)
    rows, weights = np.concatenate(parts), np.concatenate([[len(part) ** -0.5] * len(part) for part in parts])
    fitted = []
    for known in (0, 1):
        columns = np.column_stack([rows[:, 1:-2], known * rows[:, -2]])
        model = LogisticRegression(max_iter=1000).fit(columns, rows[:, -1], weights / weights.mean())
        fitted.append(np.r_[model.intercept_, model.coef_[0]])
    return np.round(fitted, 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true")
    save = parser.parse_args().save
    kinds = [np.concatenate([examples(plot) for plot in plots]) for plots in plots_by_kind().values()]
    said = [
        confidence.percent(kind[:, :-1], fit(other for other in kinds if other is not kind)) for kind in kinds
    ]
    table(
        ["kind", "trees found", "mean confidence", "matched (%)", "area under the ROC curve"],
        [
            [
                name,
                len(kind),
                f"{each.mean():.0f}",
                f"{100 * kind[:, -1].mean():.0f}",
                f"{roc_auc_score(kind[:, -1], each):.2f}",
            ]
            for name, kind, each in zip(plots_by_kind(), kinds, said, strict=True)
        ],
    )
    band, matched = np.digitize(np.concatenate(said).round(), BANDS[1:]), np.concatenate(kinds)[:, -1]
    table(
        ["confidence", "trees found", "matched (%)"],
        [
            [f"{low} to {BANDS[i + 1] - 1}", (band == i).sum(), f"{100 * matched[band == i].mean():.0f}"]
            for i, low in enumerate(BANDS[:-1])
        ],
    )
    if save:
        facts = {"features": confidence.FEATURES}
        save_model(confidence.SHIPPED, confidence.KIND, confidence.VERSION, facts, {"weights": fit(kinds)})


if __name__ == "__main__":
    main()
