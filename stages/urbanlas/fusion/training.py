"""Drawing training samples from scenes, and the fitted model with its file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Grid
from urbanlas.core.models import load_model, save_model
from urbanlas.formats.bands import RGB
from urbanlas.fusion.cell_labels import cell_hashes, means, relabel, split_mix
from urbanlas.fusion.colour import INFRARED
from urbanlas.fusion.features import VERSION_1, FeatureStack, is_colour
from urbanlas.fusion.rules import majority
from urbanlas.fusion.svm import RbfSvm
from urbanlas.kernels.extent import core_extent
from urbanlas.spectral.cover import BUILDING, TREE

KIND, VERSION = "urbanlas-svm", 2
_PURE = 0.9
_PLOT = 8.0  # Samples are held out by squares of this many metres, since neighbours are near copies.


class Samples(NamedTuple):
    """Training samples, one a row."""

    table: Floats
    labels: Array
    draws: Array
    """Random numbers tied to the samples' places. The lowest are taken first, in any tiling."""
    held_out: Bools

    def take(self, which: Array) -> "Samples":
        """Return some of the samples."""
        return Samples(self.table[which], self.labels[which], self.draws[which], self.held_out[which])

    def first(self, count: int) -> "Samples":
        """Return up to `count` samples of each class."""
        return self.take(_first(self.labels, self.draws, count))

    def typical(self, values: Floats, deviations: float) -> "Samples":
        """Return the samples without the tree and building outliers, by `deviations` from their mean."""
        odd = np.zeros(len(values), bool)
        for code in (TREE, BUILDING):
            among = (self.labels == code) & np.isfinite(values)
            if among.any():
                own = values[among].astype(np.float64)
                odd[among] = np.abs(own - own.mean()) > deviations * own.std() + 1e-6
        return self.take(~odd)


def _first(labels: Array, draws: Array, count: int) -> Ints:
    order = np.argsort(draws, kind="stable")
    return np.concatenate([order[:0], *(order[labels[order] == code][:count] for code in np.unique(labels))])


def draw_samples(
    source: FeatureStack, names: Sequence[str], marked: Array, segments: Ints | None, count: int, seed: int
) -> Samples:
    """Return up to `count` samples a class: marked cells, or the segments whose marked cells agree."""
    grid = source.grid
    cells = np.flatnonzero(marked)
    if segments is not None:
        labels, number = relabel(segments)
        code, share = majority(labels, number, marked)
        owners, first = np.unique(labels.ravel()[cells], return_index=True)
        cells = cells[first[(owners > 0) & (share[owners] >= _PURE)]]
        marked = code[labels]
    cells = cells[core_extent(source.scene.tile).holds(*_places(grid, cells))]
    draws = split_mix(cell_hashes(grid, cells, seed))  # The first draw thinned the samples, so it runs low.
    taken = _first(marked.ravel()[cells], draws, count)
    cells, draws = cells[taken], draws[taken]
    if segments is None:
        columns = source.each(names, lambda raster: raster.ravel()[cells])
    else:
        columns = source.each(names, lambda raster: means(labels, number, raster)[labels.ravel()[cells]])
    x, y = _places(grid, cells)
    held_out = (np.floor(x / _PLOT) + np.floor(y / _PLOT)) % 2 == 1
    return Samples(np.column_stack(columns).astype(np.float32), marked.ravel()[cells], draws, held_out)


def _places(grid: Grid, cells: Ints) -> tuple[Floats, Floats]:
    x, y = grid.centres()
    return x[cells % grid.columns], y[cells // grid.columns]


@dataclass(frozen=True)
class SvmModel:
    """A fitted SVM, and after it one without the image features, for the cells that have no colour."""

    level: str
    cell: float
    bands: tuple[str, ...]
    cost: float
    machines: tuple[RbfSvm, ...]

    @property
    def features(self) -> tuple[str, ...]:
        """All the features that it uses."""
        return tuple(dict.fromkeys(name for machine in self.machines for name in machine.features))

    def predict(self, columns: dict[str, Floats], wanted: Bools) -> Array:
        """Return the class of each `wanted` sample, given a column a feature; 0 where none can be told."""
        classes = np.zeros(len(wanted), np.uint8)
        wanted = wanted.copy()
        for machine in self.machines:
            able = wanted.copy()
            for name in filter(is_colour, machine.features):
                able &= np.isfinite(columns[name])
            among = slice(None) if able.all() else able
            classes[among] = machine.predict([columns[name][among] for name in machine.features])
            wanted &= ~able
        return classes

    def save(self, path: str | Path) -> None:
        """Write the model."""
        facts = {"level": self.level, "cell": self.cell, "bands": self.bands, "cost": self.cost}
        facts["features"] = [machine.features for machine in self.machines]
        arrays = {
            name: values
            for index, machine in enumerate(self.machines)
            for name, values in machine.arrays(f"svm{index}_").items()
        }
        save_model(path, KIND, VERSION, facts, arrays)

    @classmethod
    def load(cls, path: str | Path) -> "SvmModel":
        """Read a model, or say that the file is none."""
        version, facts, arrays = load_model(path, KIND, VERSION)
        renamed = VERSION_1 if version == 1 else {}
        try:
            machines = tuple(
                RbfSvm.from_arrays(
                    [renamed.get(str(name), str(name)) for name in names], arrays, f"svm{index}_"
                )
                for index, names in enumerate(facts["features"])
            )
            model = cls(
                facts["level"], float(facts["cell"]), tuple(facts["bands"]), float(facts["cost"]), machines
            )
            if model.level not in ("pixel", "object") or model.bands not in (INFRARED, RGB, ()):
                raise ValueError("unknown level or bands")
            if not (machines and 0 < model.cell < np.inf and 0 < model.cost < np.inf):
                raise ValueError("out of range")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise UrbanlasError(f"{path}: the model is damaged. Train it again.") from error
        return model
