"""An influenza-like outbreak on the recorded contacts of a hospital ward, and measures by role.

The contacts are from Vanhems et al. (2013), PLoS ONE 8(9): e73970. The disease is made up.
"""

import matplotlib.pyplot as plt
import pandas as pd
from _study import Study

from simcore import Model, Parameter, Transition
from simcore.analysis import compare, write_csv
from simcore.runners import run_ensemble

SOURCE = "It is the data set rfid of the R package igraphdata."
DAY, RECORD, PERIOD = 86_400, 20, 4  # seconds, seconds and days
ROLES = {"PAT": "patients", "NUR": "nurses", "MED": "doctors", "ADM": "administrators"}
STAFF = {"nurses": [0, 1, 0, 0], "doctors": [0, 0, 1, 0], "administrators": [0, 0, 0, 1]}
STAFF["all staff"] = [0, 1, 1, 1]
MEASURES = {"masks": "masked", "sick leave": "excused"}
COLOURS = ("#56B4E9", "#D55E00")


def ward(people: pd.DataFrame, contacts: pd.DataFrame) -> Model:
    """Whole days are repeated, so that nights stay nights."""
    contacts = contacts[contacts.time <= PERIOD * DAY]
    edges = contacts[["i", "j"]].assign(
        start=(contacts.time - RECORD) / DAY, end=contacts.time / DAY
    )
    return Model(
        name="hospital",
        simulation={"times": [0, 200]},
        people={"rows": people.assign(role=people.status.map(ROLES))[["id", "role"]]},
        contacts={"ward": {"edges": edges, "period": PERIOD}},
        strata={"role": list(ROLES.values())},
        parameters={
            "beta": 0.01 * 24 * 60,  # 0.01 for each minute face to face
            "masked": Parameter([0, 0, 0, 0], over="role"),
            "excused": Parameter([0, 0, 0, 0], over="role"),
        },
        compartments={"S": len(people) - 1, "E": 1, "I": 0, "R": 0},
        derived={"exposed": "(1 - 0.5 * masked) * (1 - away)"},
        transitions={
            "infection": Transition(
                "S", "E", hazard="beta * exposed * mix(ward, exposed * I)", infection=True
            ),
            "onset": Transition("E", "I", dwell="gamma(mean=1.5, shape=4)"),
            "recovery": Transition("I", "R", dwell="gamma(mean=3, shape=4)"),
        },
        responses={"away": {"on": "onset", "chance": "0.7 * excused", "delay": 1, "duration": 7}},
    )


def draw(table: pd.DataFrame, sizes: pd.DataFrame) -> plt.Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    for name, colour in zip(sizes, ("0.2", *COLOURS), strict=True):
        left.hist(sizes[name], range(0, 76, 3), histtype="step", log=True, color=colour, label=name)
    left.set(xlabel="people infected by one introduction", ylabel="runs")
    left.legend(frameon=False)
    for shift, measure, colour in zip((-0.18, 0.18), MEASURES, COLOURS, strict=True):
        rows = table.loc[[f"{measure}: {who}" for who in STAFF]]
        places = [place + shift for place in range(len(STAFF))]
        errors = 1.96 * rows.mc_error
        right.barh(places, rows.estimate, 0.36, xerr=errors, capsize=3, color=colour, label=measure)
    right.set_yticks(range(len(STAFF)), list(STAFF))
    right.set(xlabel="infections of patients averted (%), with 95% interval", ylim=(3.5, -0.5))
    right.legend(frameon=False)
    for ax in (left, right):
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def main() -> None:
    study = Study(__doc__)
    people, contacts = (
        pd.read_csv(study.file(f"contacts/hospital_{name}.csv", SOURCE))
        for name in ("people", "contacts")
    )
    scenarios = {
        f"{measure}: {who}": {parameter: roles}
        for measure, parameter in MEASURES.items()
        for who, roles in STAFF.items()
    }
    with run_ensemble(
        ward(people, contacts),
        study.out / "runs.h5",
        scenarios={"baseline": {}, **scenarios},
        runs=300 if study.quick else 10_000,
        seed=1,
        jobs=study.jobs,
        overwrite=True,
    ) as results:
        table = compare(results, variables="infection", outcomes="total", strata="role")
        shown = ["baseline", "masks: all staff", "sick leave: all staff"]
        sizes = results.infection.sel(scenario=shown).sum(["time", "role"]).to_pandas().T
    table = table[table.measure == "percent_averted"].set_index("scenario")
    table = table[["role", "baseline_mean", "scenario_mean", "estimate", "mc_error"]]
    write_csv(table.reset_index(), study.out / "averted.csv")
    patients = table[table.role == "patients"]
    study.save(draw(patients, sizes), "hospital")
    print("Infections of patients, and the percentage averted:")
    print(patients.drop(columns="role").round(2).to_string())


if __name__ == "__main__":
    main()
