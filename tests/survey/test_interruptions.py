"""Kills, dying workers and two runs at once."""

import itertools
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import numpy as np
import psutil
import pytest

from surveys import cut, files_under, rejoined

URBANLAS = [sys.executable, "-m", "urbanlas"]
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# A background job inherits an ignored Ctrl-C. Bound here, since the `cli` fixture replaces `signal.signal`.
HEAR_CTRL_C = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)


def start(stack, *command):
    process = psutil.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True)
    stack.callback(process.communicate)
    stack.callback(lambda: process.poll() is None and process.kill())
    return process


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.la[sz]")}


def assert_finished(survey):
    np.testing.assert_array_equal(rejoined(survey.tiles, survey.labels, "Z", ".las"), survey.expected)
    tiles = {f"t{label}.las" for label in survey.labels}
    assert {path.name for path in survey.tiles.iterdir()} == {".urbanlas", "survey.vpc", *tiles}
    # With an entry and a coverage each, the lock and the virtual point cloud.
    assert len(files_under(survey.tiles)) == 3 * len(tiles) + 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("flags", [[], ["--memory", "0.001"]], ids=["tiles", "pieces"])
def test_dying_at_any_change_of_a_file_loses_nothing(flags, flattening, labelled, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("urbanlas.survey.memory._LEAST_POINTS", 10)
    shutil.rmtree(flattening.tiles)
    flattening.labels = cut(labelled, tmp_path / "raw", lambda x, y: x > 40, ".las")
    shutil.copytree(tmp_path / "raw", flattening.tiles)
    cli(*flattening.command, *flags)
    old, new = contents(tmp_path / "raw"), contents(flattening.tiles)
    for moment in itertools.count(1, 1 + bool(flags)):
        shutil.rmtree(flattening.tiles)
        shutil.copytree(tmp_path / "raw", flattening.tiles)
        if (child := os.fork()) == 0:
            changes = itertools.count(1)

            def replace(source, target, real=os.replace, changes=changes, moment=moment):
                real(source, target)
                if next(changes) == moment:
                    os._exit(9)

            os.replace = replace
            try:
                cli(*flattening.command, *flags)
            finally:
                os._exit(0)
        if os.waitpid(child, 0)[1] == 0:
            break
        assert all(data in (old[name], new[name]) for name, data in contents(flattening.tiles).items())
        result = cli(*flattening.command, *flags)
        assert result.status == 0, result.err
        assert_finished(flattening)
    assert moment > 10


def test_killed_at_random_moments_of_classifying_in_place(workspace, cli):
    cut("input.laz", workspace / "tiles", lambda x, y: x // 20)
    shutil.copytree("tiles", "calm")
    old = contents(workspace / "tiles")
    assert cli("classify", "calm", "--in-place").status == 0
    new, chance = contents(workspace / "calm"), random.Random(0)
    for _ in range(2):
        with ExitStack() as stack:
            before = contents(workspace / "tiles")
            process = start(stack, *URBANLAS, "classify", "tiles", "--in-place")
            wait_for(lambda: process.poll() is not None or contents(workspace / "tiles") != before)  # noqa: B023
            time.sleep(chance.uniform(0, 0.1))
        assert all(data in (old[name], new[name]) for name, data in contents(workspace / "tiles").items())
    assert cli("classify", "tiles", "--in-place").status == 0
    assert contents(workspace / "tiles") == new
    assert files_under(workspace / "tiles") == files_under(workspace / "calm")


def test_two_runs_on_the_same_files_do_the_work_once(flattening):
    with ExitStack() as stack:
        runs = [start(stack, *URBANLAS, *flattening.command) for _ in range(2)]
        messages = "".join(run.stderr.read() for run in runs)
        assert [run.wait() for run in runs] == [0, 0]
    assert "4 done" in messages and "4 unchanged" in messages
    assert_finished(flattening)


def test_killing_a_worker_of_a_real_scheduler_loses_nothing(flattening, tmp_path):
    import distributed

    with ExitStack() as stack:
        cluster = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )
        address = stack.enter_context(cluster).scheduler_address
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        options = ["--no-nanny", "--nthreads", 1, "--local-directory", tmp_path, *ON_LOOPBACK]
        workers = {
            name: start(stack, sys.executable, "-m", "dask", "worker", address, "--name", name, *options)
            for name in "ab"
        }
        client.wait_for_workers(2, timeout=300)
        run = start(stack, *URBANLAS, *flattening.command, "--scheduler", address)
        scratch = flattening.tiles / ".urbanlas" / "scratch"
        wait_for(lambda: run.poll() is not None or len(list(scratch.glob("*.points"))) == 4)

        def busy():
            states = list(cluster.scheduler.workers.values())
            return [
                state.name
                for state in states
                if any("run_tile" in str(task.key) for task in list(state.processing))
            ]

        workers[wait_for(busy)[0]].kill()
        assert "4 done" in run.stderr.read()
        assert run.wait() == 0
    assert_finished(flattening)


WITHOUT_URBANLAS = "import sys; sys.modules['urbanlas'] = None; from dask.__main__ import main; main()"


@pytest.mark.parametrize("role", ["worker", "scheduler"])
def test_a_machine_without_urbanlas_is_named_at_once(role, flattening, cli, tmp_path):
    import distributed

    with ExitStack() as stack:
        if role == "worker":
            local = {
                "host": "127.0.0.1",
                "dashboard_address": "127.0.0.1:0",
                "scheduler_kwargs": {"dashboard": False},
            }
            address = stack.enter_context(distributed.LocalCluster(n_workers=0, **local)).scheduler_address
            options = [address, "--no-nanny", "--local-directory", tmp_path]
            start(stack, sys.executable, "-c", WITHOUT_URBANLAS, role, *options, *ON_LOOPBACK)
        else:
            file = tmp_path / "scheduler.json"
            start(
                stack,
                sys.executable,
                "-c",
                WITHOUT_URBANLAS,
                role,
                "--port",
                0,
                "--scheduler-file",
                file,
                *ON_LOOPBACK,
            )
            wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
            address = json.loads(file.read_text())["address"]
        before = contents(flattening.tiles)
        result = cli(*flattening.command, "--scheduler", address)
    assert result.status == 1 and contents(flattening.tiles) == before
    assert f"the Dask {role} on {socket.gethostname()}" in result.err and "ModuleNotFoundError" in result.err


def test_a_scheduler_that_is_not_there_is_named(flattening, cli, monkeypatch):
    monkeypatch.setattr("urbanlas.survey.workers._CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = cli(*flattening.command, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert result.status == 1 and "cannot reach a Dask scheduler" in result.err


@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
def test_ctrl_c_while_workers_start_stops_the_run_quietly(flattening):
    before = contents(flattening.tiles)
    process = psutil.Popen(
        list(map(str, [*URBANLAS, *flattening.command, "--jobs", 2])),
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=HEAR_CTRL_C,
    )
    wait_for(lambda: process.poll() is not None or len(process.children()) > 1)
    os.killpg(process.pid, signal.SIGINT)
    assert (process.communicate()[1].strip(), process.returncode) == ("Aborted!", 1)
    assert contents(flattening.tiles) == before
