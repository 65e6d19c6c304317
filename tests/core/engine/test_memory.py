"""The memory that a request may take."""

import psutil
import pytest

from simcore._engine import memory

NO_LIMIT = 2**63 - 4096
V1 = "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/\n"


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        (None, {}, None),
        ("0::/a:b/c\n", {"a:b/c/memory.max": "max", "a:b/memory.max": 3000}, 3000),
        (
            V1,
            {
                "memory/slurm/job_7/step_0/memory.limit_in_bytes": NO_LIMIT,
                "memory/slurm/job_7/memory.limit_in_bytes": 2000,
                "memory/other/memory.limit_in_bytes": 1,
            },
            2000,
        ),
        (V1, {"memory/memory.limit_in_bytes": 1000}, 1000),
        (V1, {"memory/memory.limit_in_bytes": NO_LIMIT}, None),
    ],
    ids=["no groups", "v2", "v1", "v1 in a container", "v1 with no limit"],
)
def test_the_limit_is_the_least_that_applies(groups, files, expected, tmp_path, monkeypatch):
    if psutil.WINDOWS and any(":" in name for name in files):
        pytest.skip("no file can have such a name")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    for name, content in (files | ({"own": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert memory.memory_limit() == (expected or psutil.virtual_memory().total)
