"""Small models of people, for tests."""

from simcore import Model

PERIODS = {
    "exponential": "exponential(mean=5)",
    "gamma": "gamma(mean=5, shape=4)",
    "fixed": "fixed(5)",
}


def sir(people, contacts, hazard, infected=1, *, recovery=None, back="R", **sections):
    """`infected` is a count or a list of ids. `recovery` is a hazard, or a dwell's text."""
    size = people if isinstance(people, int) else people.get("count") or len(people["rows"])
    listed = isinstance(infected, list)
    transitions = {"infection": {"from": "S", "to": "I", "hazard": hazard, "infection": True}}
    if recovery is not None:
        kind = "dwell" if isinstance(recovery, str) else "hazard"
        transitions["recovery"] = {"from": "I", "to": back, kind: recovery}
    return Model(
        {
            "S": size - (len(infected) if listed else infected),
            "I": {"people": infected} if listed else infected,
            "R": 0,
        },
        transitions | sections.pop("transitions", {}),
        people=people,
        contacts=contacts,
        **sections,
    )
