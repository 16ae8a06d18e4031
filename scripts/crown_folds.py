"""The kinds of tree plot, and the crown networks that have not seen a plot or its kind."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from real_data import DATA
from training.corpus import FITTED
from urbanlas.trees import centres

KINDS = ("amsterdam", "idtrees_mlbs", "idtrees_osbs", "marsh", "neon_teak", "the rest")
"""The kinds of plot, by the start of their names. Scores are averaged within each, then over them."""
TAUGHT = KINDS[1:-1]
"""The kinds with open labels of crowns. No network sees the others."""


def kind_of(plot: str) -> str:
    return next((kind for kind in KINDS if plot.startswith(kind)), KINDS[-1])


def plots_by_kind() -> dict[str, list[str]]:
    plots = [path.parent.name for path in sorted((DATA / "trees").glob("*/reference.csv"))]
    return {kind: [plot for plot in plots if kind_of(plot) == kind] for kind in KINDS}


_PLOTS = {kind: plots_by_kind()[kind] for kind in TAUGHT}
FOLDS = {
    "shipped": list(_PLOTS.values()),
    **{f"half-{half}": [plots[half::2] for plots in _PLOTS.values()] for half in (0, 1)},
    **{f"without-{kind}": [_PLOTS[other] for other in TAUGHT if other != kind] for kind in TAUGHT},
}
"""The plots that each network is tuned on, kind by kind."""


def network_path(fold: str) -> Path:
    return centres.SHIPPED if fold == "shipped" else FITTED / f"crowns-{fold}.model"


def network_without(plot: str, whole_kind: bool) -> AbstractContextManager[Any]:
    """Put in the shipped network's place one that has not seen a plot, or any plot of its kind."""
    kind, fold = kind_of(plot), "shipped"
    if kind in TAUGHT:
        fold = f"without-{kind}" if whole_kind else f"half-{1 - _PLOTS[kind].index(plot) % 2}"
    network = centres.load_network(network_path(fold))
    return patch.object(centres, "shipped", lambda: network)
