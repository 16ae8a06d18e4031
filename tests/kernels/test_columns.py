import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from urbanlas.kernels.columns import Columns


@given(st.integers(0, 10_000))
def test_columns_without_some_points_are_those_made_from_the_rest(seed):
    random = np.random.default_rng(seed)
    x, y, z = random.uniform(1, 7, (3, 90))
    flags, kept = random.choice(np.array([0, 4, 8], np.uint8), 90), random.random(90) < 0.7
    whole = Columns(x, y, z, flags, np.ones(90, bool))
    whole.surface(whole.bottom)
    points, owners = whole.members(np.arange(len(whole)))
    rest, fresh = whole.without(points[~kept[points]], owners[~kept[points]]), Columns(x, y, z, flags, kept)
    for name in ("order", "starts", "lowest", "highest", "bottom", "numbers"):
        assert np.array_equal(getattr(rest, name), getattr(fresh, name)), name
    assert all(np.array_equal(values, fresh.profile()[name]) for name, values in rest.profile().items())
    assert np.array_equal(rest.surface(rest.top), fresh.surface(fresh.top), equal_nan=True)
