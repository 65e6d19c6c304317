import re
from itertools import combinations
from xml.etree import ElementTree

from hypothesis import given
from hypothesis import strategies as st

from simcore import Model, Transition, load_model
from simcore._description.diagram import MAX_COMPARTMENTS, flow_diagram
from simcore._description.layers import place

EVERYTHING = Model(
    name="<script>alert(1)</script>",
    description='A & B "quoted" \x1b[2J',
    start="2020-03-01",
    strata={"age": ["<b>young", "old"]},
    parameters={
        "C": {"over": ["age", "age"], "value": [[1, 2], [3, 4]]},
        "contact": {"at": [0, 30], "values": [1, 0.4]},
        "beta": {"value": 0.5, "prior": "uniform(0, 1)"},
    },
    compartments={"S": [90, 80], "I": 1, "R": 0, "D": 0},
    transitions={
        "infection": Transition("S", "I", hazard="beta * mix(C, I < 5)", infection=True),
        "removal": Transition("I", {"R": 0.9, "D": 0.1}, dwell="fixed(3)"),
    },
    events={"lockdown": {"when": "total(I) > 50", "set": {"beta": 0.1}, "once": True}},
)


def test_text_shows_every_section_and_no_control_character():
    text = re.sub(" +", " ", str(EVERYTHING))
    for line in (
        "infection S -> I hazard beta * mix(C, I < 5) [infection]",
        "removal I -> R (0.9) or D (0.1) dwell fixed(3)",
        "C 2 x 2 values over age and age",
        "contact step schedule: 1 at 0, 0.4 at 30",
        "beta 0.5, prior uniform(0, 1)",
        "lockdown when total(I) > 50, once: beta = 0.1",
        "start 2020-03-01",
    ):
        assert line in text
    assert "\x1b" not in text


def test_html_keeps_users_text_as_text():
    page = EVERYTHING._repr_html_()
    assert "<script" not in page and "<b>" not in page
    assert "&lt;script&gt;" in page and "I &lt; 5" in page and "<svg" in page


def test_diagram_has_a_box_for_each_compartment_and_names_each_transition():
    model = load_model("age-severity")
    titles = [each.text for each in ElementTree.fromstring(flow_diagram(model)).iter("title")]
    assert set(", ".join(titles).split(", ")) == {*model.compartments, *model.transitions}


def test_a_chain_with_a_way_back_stays_in_one_row():
    places, routes = place("SEIR", [("S", "E"), ("E", "I"), ("I", "R"), ("R", "S")])
    assert [places[name][0] for name in "SEIR"] == [0, 1, 2, 3]
    assert len({round(row, 9) for _, row in places.values()}) == 1
    assert [column for column, _ in routes["R", "S"]] == [3, 2, 1, 0]


@given(st.lists(st.tuples(*[st.sets(st.integers(0, 11), max_size=2)] * 2), max_size=25))
def test_boxes_never_overlap_or_leave_the_picture(reactions):
    def side(members):
        return " + ".join(f"X{index}" for index in sorted(members))

    model = Model(
        {f"X{index}": 0 for index in range(12)},
        {
            f"r{n}": Transition(side(a), side(b), rate=1)
            for n, (a, b) in enumerate(reactions)
            if a | b
        },
    )
    svg = ElementTree.fromstring(flow_diagram(model))
    width, height = map(float, svg.get("viewBox").split()[2:])
    boxes = [[float(r.get(key)) for key in ("x", "y", "width", "height")] for r in svg.iter("rect")]
    assert len(boxes) == 12
    assert all(0 <= x <= width - w and 0 <= y <= height - h for x, y, w, h in boxes)
    for (x1, y1, w1, h1), (x2, y2, w2, h2) in combinations(boxes, 2):
        assert x1 + w1 < x2 or x2 + w2 < x1 or y1 + h1 < y2 or y2 + h2 < y1


def test_a_huge_model_says_that_it_is_not_drawn():
    assert "too large" in flow_diagram(Model({f"X{n}": 0 for n in range(MAX_COMPARTMENTS + 1)}))


def test_the_diagram_shows_levels_and_stages_and_keeps_labels_apart():
    model = Model(
        {"S": 9, "I": 1, "R": 0, "D": 0},
        {
            "infect": Transition("S", "I", hazard="water", infection=True),
            "end": Transition("I", {"R": 0.9, "D": 0.1}, hazard=1, stages=3),
            "other": Transition("S", {"R": 0.9, "D": 0.1}, hazard=1),
        },
        levels={"water": {"value": 0, "change": "I - water"}, "lone": {"value": 0, "change": 1}},
    )
    drawn = ElementTree.fromstring(flow_diagram(model))
    texts = list(drawn.iter("text"))
    assert {text.text for text in texts} == {*"SIRD", *model.levels, *model.transitions, "3 stages"}
    assert len({(text.get("x"), text.get("y")) for text in texts}) == len(texts)
    assert sum("stroke-dasharray" in path.attrib for path in drawn.iter("path")) == 2
