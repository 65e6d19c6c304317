"""COVID-19 in nine age bands, with mild, severe and critical courses and no interventions.

After Ayoub et al. (2020), doi:10.1101/2020.04.13.20059253. The population is made up: set `N` to
a country's. `demography = 1` adds ageing, background deaths, and births that balance them.
"""

from simcore import Model, Parameter, Transition

_LIVING = ("S", "E", "I_mild", "I_severe", "I_critical", "D_severe", "D_critical", "R")
_COURSES = {"mild": "1 - f_severe - f_critical", "severe": "f_severe", "critical": "f_critical"}


def _by_age(*values: float) -> Parameter:
    return Parameter(values, over="age")


model = Model(
    name="age-severity",
    description="COVID-19 in nine age bands, with mild, severe and critical courses",
    simulation={"until": 700, "method": "ode"},
    strata={"age": [*(f"{first}-{first + 9}" for first in range(0, 80, 10)), "80+"]},
    parameters={
        "N": _by_age(*(1000 * n for n in (130, 130, 140, 140, 130, 120, 110, 70, 30))),
        "E0": _by_age(0, 0, 0, 1, 0, 0, 0, 0, 0),
        # Both priors span 30% either way.
        "beta": Parameter(1.1127, prior="uniform(0.77889, 1.44651)"),
        "infectious_period": Parameter(3.48, prior="uniform(2.436, 4.524)"),
        "latent_period": 3.69,
        "disease_period": 28,
        "assortativity": 0.004,
        "susceptibility": _by_age(0.06, 0.06, 0.34, 0.57, 0.69, 0.79, 1, 0.94, 0.88),
        "f_severe": _by_age(0.111, 0.099, 0.099, 0.099, 0.099, 0.103, 0.078, 0.078, 0.078),
        "f_critical": _by_age(0, 0.022, 0.022, 0.022, 0.022, 0.072, 0.209, 0.209, 0.209),
        "case_fatality": _by_age(0, 0.002, 0.002, 0.002, 0.004, 0.013, 0.036, 0.08, 0.219),
        "fatality_factor": 1.522,
        "demography": 0,
        "lifespan_years": 70,
    },
    compartments={**dict.fromkeys((*_LIVING, "dead"), 0), "S": "N - E0", "E": "E0"},
    derived={
        "living": " + ".join(_LIVING),
        "infectious": "I_mild + I_severe + I_critical",
        "prevalence_met": "assortativity * infectious / max(living, 1)"
        " + (1 - assortativity) * total(infectious) / total(living)",
        "mu": "demography / (365.25 * lifespan_years)",
    },
    transitions={
        "infection": Transition(
            "S", "E", hazard="beta * susceptibility * prevalence_met", infection=True
        ),
        **{
            f"onset_{course}": Transition("E", f"I_{course}", hazard=f"({share}) / latent_period")
            for course, share in _COURSES.items()
        },
        "recovery_mild": Transition("I_mild", "R", hazard="1 / infectious_period"),
        "disease_severe": Transition("I_severe", "D_severe", hazard="1 / infectious_period"),
        "disease_critical": Transition("I_critical", "D_critical", hazard="1 / infectious_period"),
        "recovery_severe": Transition("D_severe", "R", hazard="1 / disease_period"),
        "recovery_critical": Transition("D_critical", "R", hazard="1 / disease_period"),
        "death": Transition("D_critical", "dead", hazard="fatality_factor * case_fatality"),
        "birth": Transition(None, "S", rate="where(age == '0-9', mu * total(living), 0)"),
        **{
            f"ageing_{c}": Transition(c, c, hazard="demography / 3652.5", move="age")
            for c in _LIVING
        },
        **{f"background_death_{c}": Transition(c, None, hazard="mu") for c in _LIVING},
    },
)
