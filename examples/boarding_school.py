"""Influenza in a boarding school, 1978: the model at its published parameters against the data.

python examples/boarding_school.py [PICTURE]
"""

import sys
from importlib import resources

import pandas as pd
from matplotlib import pyplot

from simcore import simulate
from simcore.analysis import outcomes, plot_ensemble

# Boys in bed on days 1 to 14, read from the graph in Br Med J 1978;1:587.
IN_BED = pd.Series([1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4], index=range(1, 15))


def main(picture="boarding-school.png"):
    model = resources.files("simcore.models") / "boarding_school.toml"
    runs = simulate(str(model), runs=10_000, every=0.25, seed=1978)
    table = outcomes(runs, variables=["Q", "outbreak"]).set_index("outcome")
    print(table[["mean", "mc_error", "median", "lower", "upper"]].round(3))

    # From one case, about half of the runs die out. The school's outbreak was not one of those.
    took_off = runs["infection"].sum("time") > 76
    print(f"{took_off.sum().item():,} of {took_off.size:,} runs infect over a tenth of the school")

    figure, ax = pyplot.subplots(figsize=(8, 4), layout="constrained")
    plot_ensemble(runs.isel(run=took_off), "Q", data=IN_BED, trajectories=8, ax=ax)
    ax.set(xlabel="day", ylabel="boys in bed")
    title = "Influenza in a boarding school, 1978: the data, and the runs that take off"
    ax.set_title(title, loc="left")
    figure.savefig(picture, dpi=130)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:])
