"""Rebuild the network of `filters.trees`, and those that `score_trees.py` scores unseen plots with.

Name some of the steps `stands`, `general` and `tuned`, or none for all: 13 minutes on one core, with PyTorch.
"""

import pickle
from pathlib import Path

import numpy as np

from crown_folds import FOLDS, network_path
from scoring import run_parts
from training.corpus import CACHE
from training.crown_examples import Example, example, generated_plot, real_plot
from training.crown_network import fit_crowns
from urbanlas.core.models import save_model
from urbanlas.kernels.unet import UNet
from urbanlas.trees import centres, chm

CREDIT = (
    "Fitted to generated stands and to open data: NEON's points, with the crowns of the IDTReeS 2020 "
    "competition (Graves, Marconi and colleagues) and of Weinstein and colleagues; and AHN4 (Actueel "
    "Hoogtebestand Nederland), with the labels of Jinhu Wang."
)
STANDS, STAND_COPIES, PLOT_COPIES = 1200, 3, 48
_STANDS = CACHE / "crown-stands.pickle"


def stands() -> None:
    """Generating stands."""
    random, plots = np.random.default_rng(0), map(generated_plot, range(STANDS))
    examples = [example(plot, random, False) for plot in plots for _ in range(STAND_COPIES)]
    CACHE.mkdir(exist_ok=True)
    _STANDS.write_bytes(pickle.dumps(examples))


def general() -> None:
    """Fitting to the generated stands alone."""
    _save(network_path("generated"), fit_crowns([_stands()], [1], 7200, 0.011, None))


def tuned() -> None:
    """Tuning on as many real examples as generated ones, with each kind of plot counting the same."""
    random, generated = np.random.default_rng(1), _stands()
    plots = {name: real_plot(name) for names in FOLDS["shipped"] for name in names}
    copies = {name: [example(plot, random, True) for _ in range(PLOT_COPIES)] for name, plot in plots.items()}
    start = centres.load_network(network_path("generated"))
    for fold, kinds in FOLDS.items():
        real = [[copy for name in names for copy in copies[name]] for names in kinds]
        _save(
            network_path(fold),
            fit_crowns([generated, *real], [len(real)] + [1] * len(real), 500, 0.003, start),
        )


def _stands() -> list[Example]:
    return pickle.loads(_STANDS.read_bytes())


def _save(path: Path, network: UNet) -> None:
    facts = {"fine": chm.FINE, "coarse": chm.COARSE, "outputs": centres.OUTPUTS, "credit": CREDIT}
    save_model(path, centres.KIND, centres.VERSION, facts, network.arrays(""))


if __name__ == "__main__":
    run_parts(stands, general, tuned)
