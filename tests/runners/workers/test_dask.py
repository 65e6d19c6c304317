"""A real Dask scheduler on loopback, whose workers are in another folder than the job."""

import json
import socket
import subprocess
import threading

import pytest

from simcore import InputError, SimulationError
from simcore.runners import run_ensemble

distributed = pytest.importorskip("distributed")


def test_a_worker_is_killed_mid_run(reference, launch, wait_for, pieces, tmp_path_factory):
    home = tmp_path_factory.mktemp("cluster")
    quiet = {"cwd": home, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    common = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    common.append("--scheduler-file=scheduler.json")
    launch("scheduler", "--port=0", *common, module="dask", **quiet)
    workers = [
        launch("worker", "--nthreads=1", "--no-nanny", *common, module="dask", **quiet)
        for _ in range(2)
    ]
    file = home / "scheduler.json"
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    address, seen = json.loads(file.read_text())["address"], []

    def kill_one():
        seen.append(len(wait_for(pieces)))
        workers[0].kill()

    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        (killer := threading.Thread(target=kill_one)).start()
        reference.assert_matches(run_ensemble("seir", **reference.options, scheduler=address))
        killer.join()
        assert seen[0] < reference.options["runs"] // 256 and len(client.nthreads()) == 1

        options = {"runs": 20, "seed": 1, "sample": "lhs", "scenarios": {"a": {}, "b": {"N": 50}}}
        remote = run_ensemble("sir", "remote.h5", **options, scheduler=client)
        assert remote.identical(run_ensemble("sir", "local.h5", **options))
        with pytest.raises(SimulationError, match="run 0 stopped"):
            run_ensemble("sir", "bad.h5", parameters={"beta": -1}, scheduler=client)
        assert client.status == "running"


def test_a_scheduler_that_does_not_answer(monkeypatch, tmp_path):
    monkeypatch.setattr("simcore.runners._workers.pools._CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            run_ensemble("sir", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not list(tmp_path.iterdir())
