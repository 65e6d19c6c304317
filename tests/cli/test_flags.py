"""Flags mean the same in every command, and those that are alike are told apart."""

import pkgutil
import subprocess
import sys

import pytest

from simcore.analysis._display import plots
from simcore.cli import _commands, main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, arguments)])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("run sir --scenario early", "It takes --scenarios FILE"),
        ("compare r.h5 --scenarios=s.toml", "Pick some with --scenario NAME"),
        ("fit sir cases.csv --until 7", "use --through"),
        ("run sir --through 7", "use --until"),
        ("run sir --until", "requires an argument"),
        ("run sir --untill 7", "No such option"),
    ],
)
def test_a_flag_of_another_command_is_explained(cli, line, advice):
    code, _, err = cli(*line.split())
    assert code == 2 and advice in err


def test_commas_separate_variables_as_they_do_in_record(cli, stored):
    joined = cli("summarize", stored, "--variable", "S, I")
    assert joined[0] == 0 and joined == cli("summarize", stored, "--variable=S", "--variable=I")


def test_plot_reads_its_data_as_fit_does(cli, stored, tmp_path, monkeypatch):
    (tmp_path / "d.csv").write_text("Datum;Fälle;Tote\n1.3.2020;0;0\n6.3.2020;4;0\n11.3.2020;10;1")
    drawn, dots = [], plots.style.dots
    monkeypatch.setattr(plots.style, "dots", lambda *a: drawn.append(a[2]) or dots(*a))
    flags = ["--column", "infection=Fälle", "--cumulative", "--date-order", "dmy"]
    plot = ["plot", stored, "--out", "p.png", "--variable", "infection"]
    code, _, err = cli(*plot, "--data", "d.csv", *flags)
    assert code == 0 and "Running totals" in err and drawn[0].tolist() == [0, 4, 6]
    code, _, err = cli(*plot, "--date-order", "dmy")
    assert code == 2 and "--date-order" in err and "needs --data" in err


def test_summarizing_does_not_import_dask(stored):
    program = (
        "import sys\nfrom simcore.cli import main\n"
        "try: main(sys.argv[1:])\nfinally: assert 'dask' not in sys.modules"
    )
    line = [sys.executable, "-c", program, "summarize", stored, "--variable", "I"]
    assert subprocess.run(line, capture_output=True).returncode == 0


def test_help_gives_every_command_a_whole_line_under_its_task(cli):
    code, out, _ = cli("--help")
    lines = out.splitlines()
    assert code == 0 and max(map(len, lines)) <= 80
    assert lines[lines.index("Simulate:") + 1].startswith("  run ")
    for module in pkgutil.iter_modules(_commands.__path__):
        (line,) = [each for each in lines if each.startswith(f"  {module.name.replace('_', '-')} ")]
        assert line.endswith(".") and not line.endswith("...")
