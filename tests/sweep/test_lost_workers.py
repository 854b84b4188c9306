"""A sweep that ends early says why in one line, and leaves no process behind."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /proc")

SWEEP = (
    "sweep --problem single-user --model rayleigh:rx=1,tx=1 --power 1 --samples 4 --chunk 2 "
    "--function mine.py:mine --checkpoint kept"
)
RESUME = "Run the same command to resume.\n"
WAITING = """
import os, pathlib, time
def mine(problem):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    for _ in range(1000):
        time.sleep(0.05 * (not os.path.exists("go")))
    return [[1]]
"""


def wait_for(condition):
    deadline = time.monotonic() + 50
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def alive(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


@contextlib.contextmanager
def started(options, code=WAITING):
    Path("mine.py").write_text(code)
    command = [sys.executable, "-m", "certify", *SWEEP.split(), *options.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def busy_workers(count):
    wait_for(lambda: len(list(Path().glob("*.pid"))) >= count)
    return [int(path.stem) for path in Path().glob("*.pid")]


@pytest.mark.parametrize(
    ("victim", "number", "code", "message"),
    [
        ("worker", signal.SIGKILL, 2, "Error: A worker died"),
        ("parent", signal.SIGTERM, 143, "Interrupted."),
        ("parent", signal.SIGKILL, -9, None),
    ],
)
def test_a_signal_leaves_no_worker_and_the_sweep_resumes(cli, victim, number, code, message):
    with started("--jobs 2") as process:
        workers = busy_workers(2)
        os.kill(workers[0] if victim == "worker" else process.pid, number)
        err = process.communicate(timeout=30)[1]
    wait_for(lambda: not any(map(alive, workers)))
    assert process.returncode == code
    if message:
        # After a signal, joblib's own tracker process may report what it has cleaned up.
        lines = re.sub(r".*resource_tracker.*\n(?:  warnings.warn.*\n)?", "", err).splitlines(True)
        assert [(line.startswith(message), line.endswith(RESUME)) for line in lines] == [
            (True, True)
        ], err
    Path("go").touch()
    assert cli(SWEEP)[0] == 0


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_that_lacks_a_module_and_then_is_lost(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder not in ("", ".")])
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
        silence_logs=50,
    ) as cluster:
        option = f"--scheduler {cluster.scheduler_address}"
        Path("sibling.py").write_text("ANSWER = [[1]]")
        with started(option, "import sibling\ndef mine(p): return sibling.ANSWER") as process:
            outcomes = [(process.communicate(timeout=50)[1], process.returncode)]
        Path("go").touch()
        with started(f"{option} --checkpoint other --samples 20000 --chunk 20") as process:
            wait_for(lambda: any(Path("other").glob("chunk-*")))
            cluster.close()
            outcomes.append((process.communicate(timeout=50)[1], process.returncode))
    for (err, code), cause in zip(outcomes, ("No module named 'sibling'", "was lost"), strict=True):
        assert (code, cause in err, err.endswith(RESUME), err.count("\n")) == (2, True, True, 1), (
            err
        )


ON_WORKERS = """
import subprocess, sys
import certify, distributed
from certify._sweep import executors
from baselines import waterfilling

executors.PATIENCE = 1
options = dict(protocol="tcp", host="127.0.0.1", dashboard_address=None, silence_logs=50)
options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
with distributed.LocalCluster(n_workers=0, local_directory=".", **options) as cluster:
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    command += "--nthreads 2 --no-nanny --no-dashboard --host 127.0.0.1".split()
    worker = subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"])
    def sweep(function, folder):
        return certify.sweep(
            "sum-mse", [[1, 1]] * 30 + [[9, 9]], arguments={"power": 2}, chunk=1, checkpoint=folder,
            methods=["cvxpy"], functions=function, scheduler=cluster.scheduler_address,
        )
    try:
        print(sweep(waterfilling.equal, "first").ok)
        sweep(waterfilling.deadly, "second")
    except RuntimeError as error:
        print(error)
    finally:
        worker.kill()
"""
THEIRS = """
import os
def equal(problem):
    from baselines.waterfilling import deadly
    return [1, 1]
def deadly(problem):
    return os._exit(1) if problem.gains[0] == 9 else [1, 1]
"""


def test_a_users_baselines_runs_in_threads_and_a_deadly_task_ends_the_sweep(tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "baselines").mkdir()
    (tmp_path / "baselines" / "waterfilling.py").write_text(THEIRS)
    run = subprocess.run(
        [sys.executable, "-c", ON_WORKERS],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert run.stdout.startswith("True\nA worker died"), run.stderr
    assert "None is left" in run.stdout
    assert len(list((tmp_path / "second").glob("chunk-*"))) > 40
