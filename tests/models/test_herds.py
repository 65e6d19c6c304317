import numpy as np
import pandas as pd
import pytest
from methods import every_method, run

from simcore import simulate
from simcore.models.herds import model, with_trade

# Means of 100 runs of SimInf's own example, and their standard errors, at days 90, 365 and 1,460.
SIMINF = {
    "I": ([1352, 50_841, 9240], [22, 636, 21]),
    "R": ([558, 36_756, 166_657], [7, 641, 53]),
}


@every_method
def test_trade_alone_spreads_the_infection_and_herds_keep_their_size(method):
    runs = run(model, method, dt=0.5, times=[0, 365], runs=4)
    sizes = (runs.S + runs.I + runs.R).values
    assert sizes[:, 1] == pytest.approx(sizes[:, 0])
    assert (runs.R[:, 1] > 1).sum("herd").max() > 10
    assert (run(model.replace(transfers={}), method, dt=0.5).R[0, -1, 1:] == 0).all()


def test_real_sized_trade_gives_the_totals_of_siminf(data):
    herds = pd.read_csv(data / "herds" / "herds.csv", index_col="herd")
    traded = with_trade(herds.susceptible, herds.infected, file=data / "herds" / "movements.csv.gz")
    totals = simulate(traded, times=[90, 365, 1460], runs=60, seed=1).sum("herd")
    assert ((totals.S + totals.I + totals.R) == [199_343, 196_219, 196_328]).all()
    for name, (means, errors) in SIMINF.items():
        error = np.hypot(errors, totals[name].std("run", ddof=1).values / np.sqrt(60))
        assert (abs(totals[name].mean("run").values - means) < 4 * error).all()
