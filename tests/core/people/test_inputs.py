"""People and contacts in every form give one model, and bad input is refused with its place."""

import gzip
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from agents import sir
from hypothesis import given, settings
from hypothesis import strategies as st
from methods import last, run
from sampling import assert_distribution, assert_frequencies
from scipy import sparse, stats

from simcore import InputError, Model, SimcoreWarning, SimulationError, line_list

NET = "mix(net, I)"


def contacts_of(layer, people, **sections):
    """Who is told of whom, when everyone in turn tells all of their contacts."""
    responses = {
        "turn": {"on": "start", "delay": "id + 1"},
        "told": {"on": "turn", "who": "net"},
    }
    model = sir(people, {"net": layer}, NET, 0, responses=responses, **sections)
    told = line_list(model, until=1e6, seed=1).query("transition == 'told'")
    return pd.DataFrame({"i": told.time.round().astype(int) - 1, "j": told.individual})


@settings(max_examples=20)
@given(
    st.dictionaries(
        st.tuples(st.integers(0, 5), st.integers(0, 5)).filter(lambda pair: pair[0] < pair[1]),
        st.sampled_from([0.5, 1, 3]),
        min_size=1,
    ),
    st.booleans(),
    st.randoms(),
)
def test_every_form_of_edges_is_one_model(tmp_path_factory, edges, directed, random):
    networkx = pytest.importorskip("networkx")
    rows = [(*pair, weight) for pair, weight in edges.items()]
    turned = [row if directed or random.random() < 0.5 else (*row[1::-1], row[2]) for row in rows]
    frame = pd.DataFrame(random.sample(turned, len(rows)), columns=["i", "j", "weight"])
    frame.to_csv(path := tmp_path_factory.mktemp("edges") / "edges.csv", index=False)
    matrix = sparse.coo_array((frame.weight, (frame.i, frame.j)), shape=(6, 6))
    graph = networkx.DiGraph() if directed else networkx.Graph()
    graph.add_weighted_edges_from(turned)
    forms = [rows, np.array(turned), frame, frame.to_dict("list"), graph]
    forms.append((matrix if directed else matrix + matrix.T).todok())
    layers = [{"edges": form, "directed": directed} for form in forms]
    first, *others = (
        sir(6, {"net": each}, NET) for each in [*layers, {"file": path, "directed": directed}]
    )
    others += [
        pickle.loads(pickle.dumps(first)),
        Model.from_dict(json.loads(json.dumps(first.to_dict()))),
    ]
    assert all(other == first for other in others)
    found = contacts_of(layers[0], 6)
    expected = {*edges} | ({*()} if directed else {pair[::-1] for pair in edges})
    assert {*zip(found.i, found.j, strict=True)} == expected and len(found) == len(expected)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", ";").replace(".", ",").encode("utf-16"),
        lambda text: f"Contacts of the survey\n\n{text}\nSource: ourselves\n".encode(),
    ],
)
def test_a_large_file_is_the_same_however_it_was_saved(save, spoil):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"i": range(9000), "j": range(1, 9001), "weight": random.random(9000)})
    paths = (
        save(frame.to_csv(index=False), "a.csv"),
        save(spoil(frame.to_csv(index=False)), "b.csv"),
    )
    assert (
        len({sir(9001, {"net": layer}, NET) for layer in [frame, *({"file": p} for p in paths)]})
        == 1
    )


def test_ids_and_labels_come_from_the_file_in_any_order(save):
    people = "id,role,Age (years),vaccinated / ann,nurse,31,TRUE / bo,patient,80,false"
    people += " / cy,patient,7,false"
    header, *rows = people.split(" / ")
    edges = {"net": {"file": save("i,j / ann,bo / bo,cy", "edges.csv")}}
    hazard = "(role == 'patient') * (1 - vaccinated) * (Age_years_ > 18) * 1e6 * mix(net, I)"

    def model(source, **sections):
        counts = {"S": 2, "I": {"people": ["ann"]}}
        moves = {"infection": {"from": "S", "to": "I", "hazard": hazard}}
        return Model(counts, moves, people=source, contacts=edges, **sections)

    first = model({"file": save(people)})
    assert first == model({"file": save(" / ".join([header, *rows[::-1]]), "other.csv")})
    assert first == model(pd.read_csv(save(people)))
    table = line_list(first, until=1, seed=1)
    assert table[["individual", "infector", "layer"]].values.tolist() == [["bo", "ann", "net"]]
    split = model({"file": save(people)}, strata={"role": ["patient", "doctor", "nurse"]})
    assert run(split, times=[1]).I.values[0, 0].tolist() == [1, 0, 1]


def test_a_label_that_is_typed_in_another_way_is_the_same_label(save):
    clean = "id,role / 0,nurse / 1,nurse / 2,nurse / 3, / 4,patient"
    with pytest.warns(SimcoreWarning, match=r"line 4, column 'role': 'Nurse.' is read as 'nurse'"):
        found = Model({"S": 5}, people={"file": save(clean.replace("2,nurse", "2,Nurse."))})
    assert found == Model({"S": 5}, people={"file": save(clean)})


def test_a_random_graph_has_its_degrees_and_no_loop_or_repeat():
    found = contacts_of({"degree": "poisson(4)", "among": "id >= 100"}, 20_100)
    pairs = {*zip(found.i, found.j, strict=True)}
    assert len(pairs) == len(found) and pairs == {pair[::-1] for pair in pairs}
    assert (found.i != found.j).all() and found.i.min() >= 100
    assert_distribution(np.bincount(found.i, minlength=20_100)[100:], stats.poisson(4))


def test_degrees_and_traits_can_be_shares_by_value():
    found = contacts_of(
        {"degree": {1: 0.8, 3: 0.2}, "among": "a"}, 5000, traits={"a": {0: 0.5, 1: 0.5}}
    )
    degrees = np.bincount(np.bincount(found.i, minlength=5000))
    assert_frequencies(degrees[[0, 1, 3]], [0.5, 0.4, 0.1])


def test_groups_by_a_trait_that_nobody_has():
    with pytest.raises(InputError, match=r"unknown trait 'household'.* shares by size"):
        sir(10, {"net": {"groups": "household"}}, NET)


def test_drawn_groups_have_their_shares_of_groups():
    found = contacts_of({"groups": {1: 0.2, 2: 0.3, 5: 0.5}}, 20_000)
    people = np.bincount(np.bincount(found.i, minlength=20_000) + 1)
    assert people[3:5].sum() <= 4  # the last group
    assert_frequencies(people[[1, 2, 5]] // [1, 2, 5], [0.2, 0.3, 0.5])


def test_a_blank_is_in_no_group(save):
    found = contacts_of(
        {"groups": "ward"},
        {"rows": pd.DataFrame({"id": range(5), "ward": ["a", None, "a", None, "b"]})},
    )
    assert found.values.tolist() == [[0, 2], [2, 0]]


def test_initial_counts_are_totals_unless_they_name_strata():
    model = Model(
        {"S": 85, "I": {"over": "age", "value": [5, 0]}, "R": 10},
        people=100,
        strata={"age": ["young", "old"], "sex": ["f", "m"]},
        traits={"age": "id >= 30", "sex": {"f": 0.5, "m": 0.5}},
    )
    results = run(model, runs=2000, times=[0]).isel(time=0)
    assert (results.I.sum("sex") == [5, 0]).all()
    assert ((results.S + results.I + results.R).sum("sex") == [30, 70]).all()
    assert_distribution(results.R.sum("sex").values[:, 0], stats.hypergeom(95, 25, 10))
    assert_distribution(results.I.sum("age").values[:, 0], stats.binom(5, 0.5))
    with pytest.raises(SimulationError, match="begin with 35 people in age 'young', but 30 are"):
        run(model.with_parameters({"S": 55, "I": [35, 0]}), times=[0])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("i,j / 0,1 / 1,7", {}, "line 3, column 'j': nobody has the id 7. The ids are 0 to 3"),
        ("i,j / 0,1 / 1,x", {}, "line 3, column 'j': nobody has the id 'x'"),
        ("i,j / 0,1 / 1.5,2", {}, "line 3, column 'i': nobody has the id 1.5"),
        ("i,j / 0,1 / ,2", {}, "line 3, column 'i': the id is blank"),
        ("i,j / 0,1 / 2,2", {}, "line 3: it joins 2 to itself"),
        ("i,j / 0,1 / 2,3 / 0,1", {}, "line 4: the edge from 0 to 1 repeats line 2. List it once"),
        ("i,j / 0,1 / 1,0", {}, "line 3: .* repeats line 2. .* directed = true"),
        ("i,j,weight / 0,1,1 / 1,2,-2", {}, "line 3: the weight -2 is negative"),
        ("i,j,weight / 0,1,1 / 1,2,", {}, "line 3, column 'weight' is blank"),
        ("i,j,weight / 0,1,1 / 1,2,lots", {}, "line 3, column 'weight': 'lots' is not a number"),
        ("i,j,start / 0,1,1", {}, "both of the columns start and end"),
        ("i,j,start,end / 0,1,2,2", {}, "line 2: its end must be after its start"),
        ("i,j,start,end / 0,1,0,2 / 1,0,1,3", {}, "line 3: .* overlaps that on line 2"),
        ("i,j,start,end / 0,1,0,2 / 0,1,8,9", {"period": 7}, "line 3: .* overlaps that on line 2"),
        ("i,j,start,end / 0,1,0,8", {"period": 7}, "line 2: it lasts longer than the period"),
        ("i,j,start,end / 0,1,2020-03-01,2020-03-02", {}, "line 2, .* until the model has a start"),
        ("i,j / 0,1", {"period": 7}, "only edges with the columns start and end"),
        ("a,b / 0,1", {}, "needs the columns i and j. It has 'a', 'b'"),
    ],
)
def test_a_bad_edge_is_refused_with_its_line(save, text, keys, message):
    with pytest.raises(InputError, match=f"contacts.net: .*table.csv: .*{message}"):
        sir(4, {"net": {"file": save(text), **keys}}, NET)


def test_dated_edges_and_a_column_that_is_not_read(save):
    dated = save("i,j,start,end / 0,1,2020-03-02,2020-03-03 12:00")
    plain = {"edges": {"i": [0], "j": [1], "start": [1], "end": [2.5]}}
    assert (
        len({sir(2, {"net": each}, NET, start="2020-03-01") for each in ({"file": dated}, plain)})
        == 1
    )
    with pytest.warns(SimcoreWarning, match="no use for 'weights'"):
        sir(2, {"net": {"file": save("i,j,weights / 0,1,3")}}, NET)


@pytest.mark.parametrize(
    ("text", "sections", "message"),
    [
        ("id,x / 1,1 / 2,1 / 1,1", {}, "line 4: the id '1' is on line 2 too"),
        ("name,x / 1,1", {}, "needs a column id"),
        ("id,x / 1,1 / 2,3o", {}, "'x' has labels .line 3, column 'x': '3o' is not a number"),
        ("id,x / 1,1 / 2,", {}, "not known for everyone: line 3, column 'x' is blank"),
        ("id,x / 1,a / 2,c", {"strata": {"x": ["a", "b"]}}, "line 3: unknown x label 'c'"),
        ("id,x / 1,1 / 2,1", {"parameters": {"x": 1}}, "column 'x' has a name that the model uses"),
        ("id,x / 1,1 / 2,1 / 3,1", {}, "add up to 2, but there are 3 people"),
        ("id,x / 3,1 / 2,1", {}, "compartments.I: nobody has the id 1 in the table"),
    ],
)
def test_a_bad_table_of_people(save, text, sections, message):
    moves = {"go": {"from": "S", "to": "I", "hazard": "x"}}
    with pytest.raises(InputError, match=message):
        Model({"S": 1, "I": {"people": [1]}}, moves, people={"file": save(text)}, **sections)


@pytest.mark.parametrize(
    ("hazard", "sections", "message"),
    [
        ("0.3 * I / 10", {}, r"for someone in S it is always 0. Write mix\(layer, I\)"),
        ("mix(net, I) / N", {"derived": {"N": "S + I + R"}}, r"divides by S, .* total\(S\)"),
        ("mix(net, I)^2", {}, r"not proportional to mix\(net, ...\)"),
        ("mix(net, I) / mix(net, 1 - R)", {}, "not proportional"),
        ("1 - exp(-mix(net, I))", {}, "not proportional"),
        ("mix(net, mix(net, I))", {}, "Contacts of contacts"),
        ("mix(nett, I)", {}, "unknown layer of contacts 'nett'. Did you mean 'net'"),
        ("mix('net', I)", {}, "no quotes around the layer"),
        ("mix(net, I) / N", {}, r"unknown name 'N'.* mix\(layer, 1\)"),
        ("net * 2", {}, "is a layer of contacts"),
        ("total(id * I)", {}, "the trait 'id' differs from person to person"),
        ("since(X)", {}, "unknown compartment or response 'X'"),
        (NET, {"events": {"e": {"when": "since(I) > 1", "stop": True}}}, "differs from person"),
        (NET, {"transitions": {"birth": {"to": "S", "rate": 1}}}, "exactly one compartment"),
        (NET, {"transitions": {"x": {"from": "S", "to": "R", "supply": 1}}}, "cannot have supply"),
        (NET, {"transitions": {"x": {"from": "S", "to": "R", "supply": 0}}}, "cannot have supply"),
        (NET, {"levels": {"w": {"value": 0, "change": 1}}}, "cannot have levels"),
        (NET, {"strata": {"age": 2}}, "strata.age: everyone needs a label"),
        (NET, {"traits": {"a": {"x": 30, "y": 70}}}, "shares add up to 100, not 1"),
        (NET, {"traits": {"a": "normal(t, 1)"}}, "settled before the run, so it cannot use t"),
        (NET, {"traits": {"a": "1 + poisson(2)"}}, "must stand alone"),
        (NET, {"traits": {"a": "negbinom(2, 1)"}}, "unknown distribution 'negbinom'"),
        ("a == 'true'", {"traits": {"a": {0: 0.5, 1: 0.5}}}, "the trait 'a' has numbers"),
        (NET, {"traits": {"S": "uniform(0, 1)"}}, "traits.S: the name is taken"),
    ],
)
def test_what_people_cannot_do_is_refused_by_name(hazard, sections, message):
    with pytest.raises(InputError, match=message):
        sir(10, {"net": {"groups": "all"}}, hazard, **sections)


@pytest.mark.parametrize(
    ("layer", "hazard", "error", "message"),
    [
        ({"degree": "gamma(mean=3, shape=2)"}, NET, InputError, "contacts.net: a degree .* whole"),
        ({"degree": "poisson(-1)"}, NET, InputError, r"contacts.net: .* poisson\(-1\)"),
        ({"groups": "all"}, "mix(net, I - 2 * I)", SimulationError, "came to -1 for person 0"),
        ({"groups": "all"}, "(id - 5) * mix(net, I)", SimulationError, "came to -. for person"),
        ({"groups": "all"}, "since(S) * mix(net, I)", SimulationError, "no finite bound"),
        ({"groups": "all"}, "1 / total(R)", SimulationError, "'infection' has no finite bound"),
    ],
)
def test_what_shows_only_in_a_run(layer, hazard, error, message):
    with pytest.raises(error, match=message):
        last(run(sir(10, {"net": layer}, hazard, [0]), runs=20, times=[50]), "I")
