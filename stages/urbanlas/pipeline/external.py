"""The base of stages that another program runs. `urbanlas.pdal` supplies PDAL's."""

from collections.abc import Sequence
from typing import Any

from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary


class ExternalStage(Stage):
    """A stage known only by its JSON. The runner passes consecutive ones to `run_chain` together."""

    type: str
    options: dict[str, Any]

    @property
    def family(self) -> str:
        """One of readers, filters and writers."""
        return self.type.partition(".")[0]

    @property
    def filename(self) -> str:
        """The local file that a reader or writer names, or ""."""
        name = self.options.get("filename")
        if not isinstance(name, str) or self.family == "filters" or name.upper() in ("STDIN", "STDOUT"):
            return ""
        return "" if "://" in name or name.startswith(("/vsi", "/dev/")) else name

    def to_json(self) -> dict[str, Any]:
        """Return the stage as PDAL JSON."""
        return {"type": self.type, **self.options}

    @staticmethod
    def run_chain(
        stages: Sequence["ExternalStage"], scenes: list[Scene], origins: Sequence[str]
    ) -> tuple[list[Scene], dict[str, Any]]:
        """Run consecutive stages, writers last. Return the scenes, and the metadata by stage name.

        `origins` are the LAS files that the points came from, for a writer that forwards their headers.
        """
        raise NotImplementedError


def split_metadata(names: Sequence[str], metadata: dict[str, Any]) -> list[tuple[str, Summary]]:
    """Return each stage's name and summary, from PDAL's metadata, which has a list where a name repeats."""
    found = {name: list(entry) if isinstance(entry, list) else [entry] for name, entry in metadata.items()}
    return [(name, (found.get(name) or [{}]).pop(0) or {}) for name in names]
