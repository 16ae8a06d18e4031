"""Fitted models as files: plain arrays and a JSON header in a NumPy archive, never a pickle."""

import io
import json
import math
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import staged

MAX_MODEL_BYTES = 512 << 20
_HEADER = "header.json"


class ModelFile(NamedTuple):
    """What a model file holds. Whoever uses it checks that the arrays fit together."""

    version: int
    facts: dict[str, Any]
    arrays: dict[str, Array]


def save_model(
    path: str | Path,
    kind: str,
    version: int,
    facts: Mapping[str, Any],
    arrays: Mapping[str, Array],
    packed: Collection[str] = (),
) -> None:
    """Write a model of the format `kind`. The same model always gives the same bytes.

    The arrays named in `packed` are compressed already.
    """
    members = {_HEADER: json.dumps({"format": kind, "version": version, "facts": facts}, indent=1).encode()}
    for name, values in arrays.items():
        buffer = io.BytesIO()
        np.lib.format.write_array(buffer, np.asarray(values, order="C"), version=(1, 0), allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    with staged(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, data in members.items():
            archive.writestr(
                zipfile.ZipInfo(name),
                data,
                zipfile.ZIP_STORED if name[:-4] in packed else zipfile.ZIP_DEFLATED,
            )


def load_model(path: str | Path, kind: str, newest: int) -> ModelFile:
    """Read a model of the format `kind`, in any version up to `newest`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_MODEL_BYTES:
                raise ValueError("too large")
            header = json.loads(archive.read(_HEADER))
            found, version, facts = header["format"], int(header["version"]), dict(header["facts"])
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name.removesuffix(".npy"): _array(archive.read(name)) for name in names}
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise UrbanlasError(f"{path}: cannot read the model: {error.strerror}.") from None
    except Exception as error:  # zipfile, zlib, json and NumPy each fail in their own way.
        raise UrbanlasError(f"{path}: not an urbanlas model, or a damaged one. Train it again.") from error
    if found != kind:
        raise UrbanlasError(f'{path}: a model of the kind "{found}", where "{kind}" is needed.')
    if not 1 <= version <= newest:
        raise UrbanlasError(
            f"{path}: model version {version}; this urbanlas reads up to {newest}. Upgrade it."
        )
    return ModelFile(version, facts, arrays)


def _array(data: bytes) -> Array:
    """Read an array without trusting its header for how much memory to take."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if fortran or dtype.kind not in "biuf":
        raise ValueError("not a plain array")
    return np.frombuffer(data, dtype, math.prod(shape), stream.tell()).reshape(shape).copy()
