"""Stored points behind a scene, decoded one dimension at a time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from urbanlas.core.arrays import Array, Bools


class Source(ABC):
    """Points as a reader found them. A writer that knows the source can copy what no stage changed."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The dimensions that `decode` can give."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def decode(self, name: str) -> Array:
        """Return one dimension as a new array."""

    def decode_into(self, name: str, values: Array) -> None:
        """Put one dimension into an array of float64."""
        values[:] = self.decode(name)

    @abstractmethod
    def select(self, mask: Bools) -> "Source":
        """Return a source of the points in `mask`, in their order."""


class JoinedSource(Source):
    """Several sources, end to end. A dimension that a part lacks is 0 there."""

    def __init__(self, parts: Sequence[Source]) -> None:
        self.parts: list[Source] = [
            inner for part in parts for inner in (part.parts if isinstance(part, JoinedSource) else [part])
        ]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.names))

    def __len__(self) -> int:
        return sum(len(part) for part in self.parts)

    def decode(self, name: str) -> Array:
        if name in ("X", "Y", "Z") and all(name in part.names for part in self.parts):
            values = np.empty(len(self))  # These are large enough to spare a copy.
            for part, own in zip(self.parts, self._split(values), strict=True):
                part.decode_into(name, own)
            return values
        return np.concatenate(
            [
                part.decode(name) if name in part.names else np.zeros(len(part), np.uint8)
                for part in self.parts
            ]
        )

    def select(self, mask: Bools) -> Source:
        masks = self._split(mask)
        parts = [
            part if chosen.all() else part.select(chosen)
            for part, chosen in zip(self.parts, masks, strict=True)
            if chosen.any()
        ]
        if not parts:
            return self.parts[0].select(masks[0])
        return parts[0] if len(parts) == 1 else JoinedSource(parts)

    def _split(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum([len(part) for part in self.parts])[:-1])
