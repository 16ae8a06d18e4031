"""The standard stages give what real PDAL gives, on real files."""

import random

import numpy as np
import pytest

import urbanlas
from real_pdal import needs_python_pdal, pdal_arrays

pytestmark = needs_python_pdal

FILES = ["1.2-with-color.copc.laz", "1_4_w_evlr.laz", "sample_c.las", "epsg_4326.las", "extra.laz"]
TESTED = ["X", "Y", "Z", "Intensity", "ReturnNumber", "NumberOfReturns", "Classification", "PointSourceId"]


def job(case):
    """Return the stages and the arrays of a case that starts with a file name or with a file's points."""
    return (case[1:], case[:1]) if isinstance(case[0], np.ndarray) else (case, [])


def differences(cases):
    """Return the cases whose views differ between the hosts."""
    wrong, jobs = [], [*map(job, cases)]
    for (stages, arrays), theirs in zip(jobs, pdal_arrays(jobs), strict=True):
        assert not isinstance(theirs, Exception), (stages, theirs)
        pipeline = urbanlas.Pipeline(stages, arrays)
        pipeline.execute()
        ours, theirs = ([view for view in views if len(view)] for views in (pipeline.arrays, theirs))
        if len(ours) != len(theirs) or not all(map(same_points, ours, theirs)):
            wrong.append(stages)
    return wrong


def same_points(ours, theirs):
    """Order apart, since PDAL moves the points that a `where` skips to the end."""
    names = TESTED + [name for name in ("UserData", "Copy", "Empty") if name in theirs.dtype.names]
    tables = [np.column_stack([view[name] for name in names]) for view in (ours, theirs)]
    return np.array_equal(*(table[np.lexsort(table.T)] for table in tables), equal_nan=True)


class Chance:
    """Random PDAL syntax whose numbers are values that the file has, so that ties are tested."""

    def __init__(self, path, seed):
        pipeline = urbanlas.Pipeline([str(path)])
        pipeline.execute()
        self.path, self.points, self.random = str(path), pipeline.arrays[0][:1500], random.Random(seed)

    def number(self, name):
        return repr(self.random.choice(self.points[name]).item())

    def pair(self, name):
        return sorted((self.number(name), self.number(name)), key=float)

    def range(self):
        name, pick = self.random.choice(TESTED), self.random.choice
        low, high = (pick([bound, bound, ""]) for bound in self.pair(name))
        return f"{name}{pick(['', '', '!'])}{pick('[(')}{low}:{high}{pick('])')}"

    def value(self, depth):
        pick = self.random.choice
        if depth == 0:
            return pick(TESTED[2:])
        right = pick([self.value(depth - 1), pick(["2", "0.5", "1e1", "-3"])])
        return pick(["{} {} {}", "({} {} {})"]).format(self.value(depth - 1), pick("+-*/"), right)

    def condition(self, depth):
        pick = self.random.choice
        if depth == 0:
            name, sign = pick(TESTED), pick(["==", "!=", "<", "<=", ">", ">="])
            return pick([f"{name} {sign} {self.number(name)}", f"{self.value(2)}{sign}{self.value(1)}"])
        form = pick(["{} {} {}", "({} {} {})", "!({} {} {})"])
        return form.format(self.condition(depth - 1), pick(["&&", "||"]), self.condition(depth - 1))

    def box(self, axes):
        return "(" + ", ".join("[{}, {}]".format(*self.pair(axis)) for axis in axes) + ")"

    def ring(self, size):
        x, y = self.points["X"], self.points["Y"]
        angles = np.linspace(0, 2 * np.pi, 9)[:-1]
        radii = np.array([size * self.random.uniform(0.6, 1) for _ in angles])
        corners = zip(
            x.mean() + x.std() * radii * np.cos(angles),
            y.mean() + y.std() * radii * np.sin(angles),
            strict=True,
        )
        texts = [f"{east} {north}" for east, north in corners]
        return f"({', '.join([*texts, texts[0]])})"


@pytest.fixture(scope="module")
def chances(data):
    return [Chance(data / "formats" / name, seed) for seed, name in enumerate(FILES)]


def test_random_ranges(chances):
    cases = [
        [each.points, {"type": "filters.range", "limits": ",".join(each.range() for _ in range(1 + n % 3))}]
        for each in chances
        for n in range(20)
    ]
    assert differences(cases) == []


def test_random_expressions_select_the_points_that_pdal_does(chances):
    """PDAL 2.2 has no filters.expression, but `where` has the same language."""
    cases = [(each.points, each.condition(n % 3)) for each in chances for n in range(40)]
    adding = {"type": "filters.ferry", "dimensions": "=>Mark"}
    marking = {"type": "filters.assign", "assignment": "Mark[:]=1"}
    keeping = {"type": "filters.range", "limits": "Mark[1:1]"}
    jobs = [([adding, marking | {"where": text}, keeping], [points]) for points, text in cases]
    partial = 0
    for (points, text), theirs in zip(cases, pdal_arrays(jobs), strict=True):
        assert not isinstance(theirs, Exception), (text, theirs)
        pipeline = urbanlas.Pipeline([{"type": "filters.expression", "expression": text}], [points])
        count = pipeline.execute()
        assert same_points(pipeline.arrays[0], np.concatenate(theirs or [points[:0]])), text
        partial += 0 < count < len(points)
    assert partial > len(cases) / 3


def test_random_assignments(chances):
    cases = []
    for each in chances:
        for n in range(8):
            statements = [
                f"UserData = {each.value(2)} WHERE {each.condition(n % 2)}",
                f"Intensity = UserData + {each.value(1)}",
            ]
            assignments = [f"{each.range()}={n}", f"{each.range()}=2.5"]
            cases.append([each.points, {"type": "filters.assign", "value": statements}])
            cases.append(
                [
                    each.points,
                    {"type": "filters.assign", "assignment": assignments, "condition": each.range()},
                ]
            )
    assert differences(cases) == []


def test_crops(chances):
    cases = []
    for each in chances:
        centre, radius = each.points[5], float(each.points["X"].std())
        for region in (
            {"bounds": each.box("XY")},
            {"bounds": each.box("XYZ")},
            {"bounds": [each.box("XY"), each.box("XY")]},
            {"polygon": f"POLYGON({each.ring(1.5)}, {each.ring(0.5)})"},
            {"point": f"POINT({centre['X']} {centre['Y']})", "distance": radius},
            {"point": f"POINT({centre['X']} {centre['Y']} {centre['Z']})", "distance": radius},
        ):
            cases += [
                [each.points, {"type": "filters.crop", "outside": out, **region}] for out in (False, True)
            ]
    assert differences(cases) == []


def test_ferry_merge_tags_and_where_merge(chances):
    cases = []
    for each in chances:
        middle = f"Z > {np.median(each.points['Z'])}"
        cases.append([each.path, {"type": "filters.ferry", "dimensions": "Z=>Copy, =>Empty, Intensity=>Z"}])
        cases.append([each.path, each.path, {"type": "filters.merge"}])
        cases.append(
            [
                {"filename": each.path, "tag": "all"},
                {"type": "filters.range", "limits": each.range(), "tag": "one"},
                {"type": "filters.range", "limits": each.range(), "tag": "two", "inputs": "all"},
                {"type": "filters.merge", "inputs": ["one", "two"]},
            ]
        )
        for merge in ("auto", True, False):
            for stage in (
                {"type": "filters.range", "limits": f"X[{np.median(each.points['X'])}:]"},
                {"type": "filters.range", "limits": "X[:]"},
                {"type": "filters.assign", "assignment": "Classification[:]=9"},
            ):
                cases.append([each.points, stage | {"where": middle, "where_merge": merge}])
    assert differences(cases) == []
