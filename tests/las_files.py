"""LAS files made by laspy and by hand, and taken apart without our own reader."""

import struct

import laspy
import numpy as np

from urbanlas import Pipeline


def run(*stages):
    pipeline = Pipeline([str(stage) if not isinstance(stage, dict) else _plain(stage) for stage in stages])
    pipeline.execute()
    return pipeline


def _plain(stage):
    return {key: str(value) if key == "filename" else value for key, value in stage.items()}


def descriptor(name, kind, scale=None):
    """One entry of an extra-bytes record, by the table in the LAS 1.4 specification."""
    entry = bytearray(192)
    entry[2], entry[3] = kind, 8 if scale else 0
    entry[4 : 4 + len(name)] = name.encode()
    struct.pack_into("<d", entry, 112, scale or 0)
    return bytes(entry)


def key_record(keys):
    """A record of GeoTIFF keys whose values are all plain numbers."""
    numbers = [1, 1, 0, len(keys), *(number for key in sorted(keys) for number in (key, 0, 1, keys[key]))]
    return b"LASF_Projection", 34735, struct.pack(f"<{len(numbers)}H", *numbers)


def write_random(path, point_format=3, count=100, extra=0, vlrs=(), evlrs=(), version=None, seed=0):
    """Write points of random bits, but for coordinates within 100 m. Records are (user, id, data)."""
    header = laspy.LasHeader(point_format=point_format, version=version)
    header.scales, header.offsets = [0.001] * 3, [651234.567, 6861234.321, -12.5]
    if extra:
        header.add_extra_dim(laspy.ExtraBytesParams("filler", f"{extra}u1"))
    random, dtype = np.random.default_rng(seed), header.point_format.dtype()
    points = np.frombuffer(bytearray(random.bytes(count * dtype.itemsize)), dtype)
    for axis in "XYZ":
        points[axis] = random.integers(0, 100_000, count)
    las = laspy.LasData(header, laspy.PackedPointRecord(points, header.point_format))
    las.write(path, laz_backend=laspy.LazBackend.Laszip)

    data = bytearray(path.read_bytes())
    size, start = struct.unpack_from("<HI", data, 94)
    kept = [raw for key, raw in _records(data) if key == (b"laszip encoded", 22204)]
    kept += [
        struct.pack("<H16sHH32s", 7, user, id, len(body), b"as\0given") + body for user, id, body in vlrs
    ]
    shift = size + sum(map(len, kept)) - start
    if data[104] & 0x80:
        struct.pack_into("<q", data, start, struct.unpack_from("<q", data, start)[0] + shift)
    data[size:start] = b"".join(kept)
    struct.pack_into("<II", data, 96, start + shift, len(kept))
    if evlrs:
        struct.pack_into("<QI", data, 235, len(data), len(evlrs))
        for user, id, body in evlrs:
            data += struct.pack("<H16sHQ32s", 7, user, id, len(body), b"extended") + body
    path.write_bytes(data)
    return path


def _records(data):
    place, _, count = struct.unpack_from("<HII", data, 94)
    for _ in range(count):
        user, id, length = struct.unpack_from("<16sHH", data, place + 2)
        yield (user.split(b"\0")[0], id), bytes(data[place : place + 54 + length])
        place += 54 + length


def records_of(path):
    """Return the bytes of each VLR and EVLR, by user and id."""
    data = path.read_bytes()
    found = list(_records(data))
    place, count = struct.unpack_from("<QI", data, 235) if data[25] >= 4 else (0, 0)
    for _ in range(count):
        user, id, length = struct.unpack_from("<16sHQ", data, place + 2)
        found.append(((user.split(b"\0")[0], id), data[place : place + 60 + length]))
        place += 60 + length
    return found


def point_bytes(path):
    """Return one row of bytes a point, as LASzip itself unpacks them."""
    points = laspy.read(path, laz_backend=laspy.LazBackend.Laszip).points.array
    return np.frombuffer(points.tobytes(), np.uint8).reshape(len(points), points.dtype.itemsize)


def patch(path, place, code, *values):
    data = bytearray(path.read_bytes())
    struct.pack_into("<" + code, data, place, *values)
    path.write_bytes(data)
    return path
