import ast
import re

import pytest

from simcore import load_model
from simcore.cli import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        out, err = capsys.readouterr()
        return stop.value.code, re.sub(" +", " ", out), err

    return run


def test_the_starter_file_is_valid_with_and_without_its_extras(cli, tmp_path):
    assert cli("new")[0] == 0
    code, out, _ = cli("check", "model.toml")
    assert code == 0 and "R0 1.8 at time 0\n" in out and "infected E, I\n" in out
    path = tmp_path / "model.toml"
    path.write_text(re.sub("(?m)^#: ", "", path.read_text()))
    code, out, _ = cli("check", "model.toml", "--set", "beta=1")
    assert code == 0 and "R0 3 at time 0, before any event" in out and "Scenarios (2)" in out


def test_new_replaces_nothing_unasked(cli, tmp_path):
    (tmp_path / "mine.toml").write_text("my work")
    code, _, err = cli("new", "mine")
    assert code == 2 and "--overwrite" in err
    assert (tmp_path / "mine.toml").read_text() == "my work"
    assert cli("new", "mine.toml", "--overwrite")[0] == 0
    assert load_model("mine.toml").name == "my-model"
    assert [cli("new", name)[0] for name in ("absent/x.toml", "results.h5", ".")] == [2, 2, 2]


def test_check_says_why_a_method_does_not_suit(cli):
    code, out, _ = cli("check", "interventions")
    assert code == 0 and "infection S -> E hazard beta * I / N" in out and "binomial yes" in out
    assert "exact no: transitions.onset: the method 'exact' does not support the draw" in out


def test_check_accepts_a_model_with_no_infection(cli, tmp_path):
    (tmp_path / "m.toml").write_text("[compartments]\nX = 1")
    code, out, _ = cli("check", "m.toml")
    assert code == 0 and "no transition is marked" in out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[scenarios]\nlow = { bta = 1 }", "unknown parameter or key 'bta'"),
        ("[simulation]\nrecord = ['Y']", "simulation: record: unknown name 'Y'"),
        ("[simulation]\nmethod = 'binomial'", "needs a step"),
        ("[simulation]\nuntil = -1", "before the start"),
        ("[parameters]\nk = { at = [5], values = [1] }", "does not cover"),
        ("[events]\ne = { every = 0, set = { X = 1 } }", "every must be above 0"),
        (
            "[simulation]\nmethod = 'ode'\n[transitions]\ngo = { from = 'X', dwell = 'fixed(1)' }",
            "does not support dwell",
        ),
        (
            "[parameters]\nk = 1\n[scenarios]\nlate = { k = { at = [5], values = [1] } }",
            "late.*does not cover",
        ),
    ],
)
def test_check_finds_what_a_run_would_refuse(cli, tmp_path, text, message):
    (tmp_path / "m.toml").write_text(f"[compartments]\nX = 1\n{text}")
    code, out, err = cli("check", "m.toml")
    assert (code, out) == (2, "") and re.match(f"Error: m.toml: .*{message}", err)


def test_code_is_python_and_nothing_is_compiled(process):
    done = process("check", "sir", "--code", env={"PYTHONPROFILEIMPORTTIME": "1"})
    defined = {node.name for node in ast.parse(done.stdout).body if hasattr(node, "name")}
    assert {"stages", "fire"} <= defined
    assert "numba" not in done.stderr


def test_broken_plugins_leave_the_others_listed(cli, tmp_path, monkeypatch):
    sources = {
        "fine": "print('hello')\nfrom simcore import Model\n"
        "def model(): return Model({'X': 1}, description='A [bold]good one')",
        "crashes": "1 / 0",
        "exits": "raise SystemExit(3)",
        "other": "model = 5",
    }
    metadata = tmp_path / "third_party-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: third-party\nVersion: 1.0\n")
    points = "".join(f"{name} = third_party_{name}:model\n" for name in sources)
    (metadata / "entry_points.txt").write_text(f"[simcore.models]\n{points}")
    for name, source in sources.items():
        (tmp_path / f"third_party_{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    code, out, _ = cli("models")
    listed = dict(line.split(" ", 1) for line in out.splitlines())
    assert code == 0 and listed["fine"] == "A [bold]good one" and "closed" in listed["sir"]
    assert all("is broken" in listed[name] for name in ("crashes", "exits", "other"))
