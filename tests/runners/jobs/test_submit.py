"""The script that `simcore submit` writes, run by an sbatch that does each job on the spot."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from simcore.runners import open_results, run_ensemble

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Slurm needs a POSIX shell")

ON_THE_SPOT = """\
#!/bin/sh
printf '%s\\n' "$@" >>options.txt
cat >job.sh
tasks=0
grep -q '^#SBATCH --array=0-1$' job.sh && tasks='0 1'
for task in $tasks; do SLURM_ARRAY_TASK_ID=$task sh job.sh >&2 || exit; done
echo '41;cluster'
"""


@pytest.fixture
def sbatch(tmp_path_factory, monkeypatch):
    path = tmp_path_factory.mktemp("bin") / "sbatch"
    for name in ("sbatch", "scontrol", "scancel"):
        path.with_name(name).touch(0o755)
    monkeypatch.setenv("PATH", f"{path.parent}{os.pathsep}{os.environ['PATH']}")
    return path


def test_paths_stay_text_in_the_printed_script(cli, sbatch):
    sbatch.write_text(ON_THE_SPOT)
    out = "-a 'b' $(touch ran) `touch ran`\nEND\ntouch ran\n{x}.h5"
    flags = ["--runs=30", "--seed=1", "--set=I=2 * I0", f"--out={out}", "--shards=2"]
    code, script, _ = cli("submit", "sir", *flags, "--sbatch=--comment=a; touch ran", "--print")
    assert code == 0 and not os.listdir()
    done = subprocess.run(["sh"], input=script, capture_output=True, text=True)
    assert done.stdout == "shards: job 41\nmerge: job 41\n", done.stderr
    assert not Path("ran").exists()
    options = Path("options.txt").read_text().splitlines()
    assert options[-2:] == ["--comment=a; touch ran", "--dependency=afterany:41"]
    local = run_ensemble("sir", runs=30, seed=1, parameters={"I": "2 * I0"})
    assert open_results(out).identical(local)


def test_a_refused_submission_can_be_tried_again(cli, sbatch):
    sbatch.write_text("#!/bin/sh\necho 'invalid partition' >&2\nexit 1\n")
    code, _, err = cli("submit", "sir")
    assert code == 2 and "invalid partition" in err
    sbatch.write_text("#!/bin/sh\necho 7\n")
    assert cli("submit", "sir")[:2] == (0, "shards: job 7\nmerge: job 7\n")
    assert "unfinished job" in cli("submit", "sir")[2]


RECORDING = """\
#!/bin/sh
echo "$@" >>options.txt
job=$(wc -l <options.txt)
cat >$((job)).sh
[ $job != "${REFUSED-}" ] && echo "$((job));cluster"
"""


@pytest.mark.parametrize(
    ("limits", "throttle", "arrays"),
    [
        ("MaxArraySize            = 1001", None, ["0-6"]),
        ("MaxArraySize            = 7", 2, ["0-6%2"]),
        ("MaxArraySize            = 3", None, ["0-2", "0-2", "0-0"]),
        ("MaxArraySize = 9\nSchedulerParameters = defer,max_array_tasks=4", 2, ["0-3%2", "0-2%2"]),
    ],
)
def test_arrays_fit_the_cluster_and_hold_each_shard_once(limits, throttle, arrays, cli, sbatch):
    sbatch.write_text(RECORDING)
    sbatch.with_name("scontrol").write_text(f"#!/bin/sh\necho '{limits}'")
    assert cli("submit", "sir", "--shards=7", *[f"--throttle={throttle}"] * bool(throttle))[0] == 0
    shards = []
    for job, array in enumerate(arrays, 1):
        script = Path(f"{job}.sh").read_text()
        assert f"#SBATCH --array={array}\n" in script
        for task in range(int(array[2]) + 1):
            said = f"SLURM_ARRAY_TASK_ID={task}\n{script.replace('exec ', 'echo ')}"
            shards += re.findall(r"--shard=(\S+)", subprocess.getoutput(said))
    assert shards == [f"{shard}/7" for shard in range(7)]
    options = Path("options.txt").read_text().splitlines()
    *waits, merge = (line.partition("afterany:")[2] for line in options)
    jobs = [str(job) for job in range(1, len(arrays) + 1)]
    assert merge == ":".join(jobs)
    assert waits == (["", *jobs[:-1]] if throttle else [""] * len(jobs))


def test_a_refused_array_takes_back_those_before_it(cli, sbatch, monkeypatch):
    sbatch.write_text(RECORDING)
    sbatch.with_name("scontrol").write_text("#!/bin/sh\necho MaxArraySize = 2")
    sbatch.with_name("scancel").write_text('#!/bin/sh\necho "$@" >cancelled.txt')
    monkeypatch.setenv("REFUSED", "3")
    code, _, err = cli("submit", "sir")
    assert code == 2 and "fewer shards" in err and Path("cancelled.txt").read_text() == "1 2\n"


@pytest.mark.parametrize(
    "flag",
    [
        "--throttle=0",
        "--shards=0",
        "--jobs=0",
        "--sbatch=x.sh",
        "--sbatch=--array=1",
        "--set=bta=1",
    ],
)
def test_bad_input_is_refused_before_anything_is_submitted(flag, cli, sbatch):
    assert cli("submit", "sir", flag)[:2] == (2, "")
    assert not os.listdir()
