"""Writes gallery.md and its pictures, by running the commands that the page shows.

Name some plug-ins to redraw only theirs.
"""

import contextlib
import shlex
import sys
import tempfile
from pathlib import Path

from PIL import Image

from simcore import load_model
from simcore.cli import main

PAGE = Path(__file__).resolve().with_name("gallery.md")
PICTURES = PAGE.parent / "images" / "gallery"
WIDTH, COLOURS = 780, 64

# For each plug-in: what it is an example of, the flags of `run`, and those of `plot`.
ENTRIES = {
    "sir": ("Hazards and priors.", "--runs 500", "--variable I --trajectories 10"),
    "seir": (
        "Here each run draws `beta` from its prior.",
        "--runs 200 --sample lhs",
        "--variable I --bands curves",
    ),
    "seirs": ("A model built on another.", "--runs 100", "--variable I"),
    "boarding-school": (
        "A model file with an observation, `B`: the boys in bed. Many outbreaks die out early.",
        "--runs 30",
        "--variable B --trajectories 30 --bands none",
    ),
    "measles": ("Made-up numbers.", "--runs 20", "--variable I --trajectories 2 --bands none"),
    "age-seir": ("Strata, with made-up numbers.", "--runs 50", "--variable I --strata age"),
    "age-severity": (
        "See [the study](studies/age-structure.md).",
        "--runs 1 --until 300",
        "--variable D_critical --strata age",
    ),
    "dengue": (
        "Stages and branches, with made-up numbers. `Im` are infectious mosquitoes.",
        "--runs 50",
        "--variable I,Im",
    ),
    "vaccine-rollout": (
        "A supply by priority, and scenarios. `H` are in a bed, and `O` found none.",
        "--runs 30",
        "--variable H,O",
    ),
    "metapopulation": (
        "Travel by a sparse matrix, with made-up numbers.",
        "--runs 50",
        "--variable I --strata town",
    ),
    "herds": (
        "[Transfers](structure.md#transfers) between made-up herds.",
        "--runs 100",
        "--variable S,I",
    ),
    "town": (
        "Made-up [people](people.md), with [responses](responses.md) of limited capacity.",
        "--runs 5 --record I",
        "",
    ),
    "interventions": (
        "A rate redrawn at each step. See [the study](studies/interventions.md).",
        "--runs 20 --every 30 --record infection --scenarios examples/interventions-scenarios.toml",
        "--scenario seeds=50,stand_in=false --outcome final_size --baseline measures=none",
    ),
    "county-seir": (
        "See [the study](studies/germany.md).",
        "--runs 200",
        "--variable I,cases",
    ),
    "latent-infections": (
        "See [the study](studies/spain-lockdown.md).",
        "--runs 50",
        "--variable I,reported",
    ),
    "survival-convolution": (
        "See [the study](studies/survival-convolution.md).",
        "--runs 200",
        "--variable detection",
    ),
}


def commands(name: str) -> list[str]:
    _, running, plotting = ENTRIES[name]
    unit = "" if load_model(name).start or "--outcome" in plotting else "--time-unit days"
    lines = [f"run {name} {running} --seed 1 --out {name}.h5", f"plot {name}.h5 {plotting} {unit}"]
    return [" ".join(["simcore", *line.split()]) for line in lines]


def page() -> str:
    parts = [
        "# Gallery\n\nThe [plug-ins](plugins.md) that come with simcore. Each picture is what its "
        "commands draw.\n`python docs/write_gallery.py` makes this page."
    ]
    for name, (remark, *_) in ENTRIES.items():
        description, lines = load_model(name).description, "\n".join(commands(name))
        parts.append(
            f"## {name}\n\n{description}. {remark}\n\n```sh\n{lines}\n```\n\n"
            f"![Runs of {name}](images/gallery/{name}.png)"
        )
    return "\n\n".join(parts) + "\n"


def draw(name: str) -> None:
    examples = f"{PAGE.parents[1].as_posix()}/examples/"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for line in commands(name):
            try:
                main([word.replace("examples/", examples) for word in shlex.split(line)[1:]])
            except SystemExit as stop:
                if stop.code:
                    raise
        with Image.open(f"{name}.png") as whole:
            size = WIDTH, WIDTH * whole.height // whole.width
            small = whole.convert("RGB").resize(size, Image.Resampling.BOX)
    small.quantize(COLOURS, Image.Quantize.MEDIANCUT).save(PICTURES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    for each in sys.argv[1:] or ENTRIES:
        draw(each)
    PAGE.write_text(page(), encoding="utf-8")
