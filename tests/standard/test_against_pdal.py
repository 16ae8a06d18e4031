"""The standard stages give what real PDAL gives, on real files."""

import random

import numpy as np
import pytest

import urbanlas
from real_pdal import PDAL_VERSION, needs_python_pdal, pdal_arrays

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
    """Compare two views in any point order, since PDAL moves the points that a `where` skips to the end."""
    names = TESTED + [name for name in ("UserData", "Copy", "Empty") if name in theirs.dtype.names]
    tables = [np.column_stack([view[name] for name in names]) for view in (ours, theirs)]
    return np.array_equal(*(table[np.lexsort(table.T)] for table in tables), equal_nan=True)


class RandomSyntax:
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
            text = pick([f"{name} {sign} {self.number(name)}", f"{self.value(2)}{sign}{self.value(1)}"])
            # PDAL 2.9 cannot parse a comparison that opens with a bracket.
            return f"0 + {text}" if text.startswith("(") and PDAL_VERSION < (2, 10) else text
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
def generators(data):
    return [RandomSyntax(data / "formats" / name, seed) for seed, name in enumerate(FILES)]


def test_random_ranges_select_the_points_that_pdal_does(generators):
    cases = [
        [each.points, {"type": "filters.range", "limits": ",".join(each.range() for _ in range(1 + n % 3))}]
        for each in generators
        for n in range(20)
    ]
    assert differences(cases) == []


def test_random_expressions_select_the_points_that_pdal_does(generators):
    cases = [(each.points, each.condition(n % 3)) for each in generators for n in range(40)]
    jobs = [([{"type": "filters.expression", "expression": text}], [points]) for points, text in cases]
    partial = 0
    for (stages, (points,)), theirs in zip(jobs, pdal_arrays(jobs), strict=True):
        assert not isinstance(theirs, Exception), (stages, theirs)
        pipeline = urbanlas.Pipeline(stages, [points])
        count = pipeline.execute()
        assert same_points(pipeline.arrays[0], np.concatenate(theirs or [points[:0]])), stages
        partial += 0 < count < len(points)
    assert partial > len(cases) / 3


def test_functions_constants_and_negation_mean_what_they_do_in_pdal():
    points = np.zeros(9, [(axis, "f8") for axis in "XYZ"])
    points["Z"] = np.arange(-2, 2.5, 0.5)
    functions = "abs fabs floor ceil round sqrt exp exp2 log log2 log10"
    functions += " sin cos tan asin acos atan sinh cosh tanh asinh acosh"
    conditions = ["isnan(1 / Z)", "!isnan(1 / Z)", "1 / Z != 1 / Z", "Z != nan()", "ismax(Z)", "-z < -1"]
    conditions += ["ismax(highest()) && Z > 0", "ismin(lowest()) && Z > 0", "!Z < 1", "!Z < 0 && Z < 1"]
    statements = [f"New = {name}(Z)" for name in functions.split()]
    statements += [f"New = 1 WHERE {condition}" for condition in conditions]
    jobs = [([{"type": "filters.assign", "value": statement}], [points]) for statement in statements]
    for (stages, arrays), theirs in zip(jobs, pdal_arrays(jobs), strict=True):
        assert not isinstance(theirs, Exception), (stages, theirs)
        pipeline = urbanlas.Pipeline(stages, arrays)
        pipeline.execute()
        # NumPy's and C's transcendental functions may differ in the last bit.
        np.testing.assert_allclose(pipeline.arrays[0]["New"], theirs[0]["New"], 1e-15, err_msg=str(stages))


def test_random_assignments_give_pdals_values(generators):
    cases = []
    for each in generators:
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


def test_crops_keep_the_points_that_pdal_does(generators):
    cases = []
    for each in generators:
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


def test_ferry_merge_tags_and_where_merge_give_pdals_views(generators):
    cases = []
    for each in generators:
        middle = f"Z > {np.median(each.points['Z'])}"
        cases.append([each.path, {"type": "filters.ferry", "dimensions": "Z=>Copy, =>Empty, Intensity=>Z"}])
        cases.append([each.path, each.path, {"type": "filters.merge"}])
        # PDAL opens a reader again for each branch, which fails on extra bytes, and in 2.9 on COPC.
        second = "again" if each.path.endswith(("extra.laz", ".copc.laz")) else "all"
        cases.append(
            [
                *({"filename": each.path, "tag": tag} for tag in dict.fromkeys(["all", second])),
                {"type": "filters.range", "limits": each.range(), "tag": "one", "inputs": "all"},
                {"type": "filters.range", "limits": each.range(), "tag": "two", "inputs": second},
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
