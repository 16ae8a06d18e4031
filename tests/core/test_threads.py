import pytest

from urbanlas.core.threads import thread_map


@pytest.fixture(autouse=True, params=["1", "2", "8"])
def threads(request, monkeypatch):
    monkeypatch.setenv("URBANLAS_THREADS", request.param)


def test_nested_jobs_finish_and_keep_their_order():
    table = thread_map(lambda row: thread_map(lambda column: 30 * row + column, range(30)), range(30))
    assert [value for row in table for value in row] == list(range(900))


def test_a_failure_on_any_thread_reaches_the_caller():
    for failing in range(20):
        with pytest.raises(ZeroDivisionError):
            thread_map(lambda offset: 1 / offset, range(-failing, 20 - failing))
