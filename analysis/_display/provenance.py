"""The end of a report: the model, and what is needed to get the same numbers again."""

import json
import shlex
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from pprint import pformat
from typing import Any

import numpy as np

import simcore
from simcore import Model
from simcore._inputs import listing
from simcore._internals import model_html
from simcore.analysis._display.page import Html, cell, footnote, join, section, table, tag
from simcore.analysis._ensembles.ensemble import Ensemble
from simcore.analysis._fitting.result import Fit
from simcore.analysis._series.censored import first_censored
from simcore.analysis._text import number_text
from simcore.runners._store.contents import ENSEMBLE, PAST
from simcore.runners._store.request import Request

_LONGEST_SCRIPT = 1_000_000


def model_section(model: Model | None, regions: Mapping[str, Mapping[str, Any]]) -> Html:
    """`regions` holds the values in which the models of separate fits differ."""
    names = list(next(iter(regions.values()), ()))
    if model is None or not names:
        return section("The model", Html(model_html(model)) if model else "")
    rows = [[label, *(_declared_cell(own[n]) for n in names)] for label, own in regions.items()]
    return section(
        "The model",
        tag("p", "Each region has these values, in place of those in the model below."),
        table(["Region", *names], rows),
        Html(model_html(model)),
    )


def _declared_cell(declared: Any) -> Html:
    if isinstance(declared, Mapping):
        declared = declared.get("value", declared.get("values"))
    values = np.ravel(np.array(declared, dtype=object))
    texts = [number_text(v) if isinstance(v, int | float) else str(v) for v in values]
    return cell(listing(texts, 8))


def rerun_ensemble(ensemble: Ensemble) -> Html:
    attributes, request = ensemble.dataset.attrs, ensemble.request
    source, stored = ensemble.dataset.encoding.get("source"), "scenarios" in attributes
    parts = [_facts(attributes)]
    if ensemble.is_forecast:
        maker = "simcore forecast on its fit" if stored else "its filter and then simulate"
        parts.append(tag("p", f"This is a forecast. Run {maker}, with this seed."))
    elif attributes.get("content") == PAST:
        text = "These are smoothed paths. Run smooth on their fit or filter, with this seed."
        parts.append(tag("p", text))
    elif request is None:
        parts.append(tag("p", "These runs no longer hold the model that made them."))
    else:
        if source and attributes.get("content") == ENSEMBLE:
            name = Path(source).name
            command = ["simcore", "run", f"./{name}", "--out", f"again-{name}"]
            parts += [tag("p", "The results file reruns itself:"), tag("pre", shlex.join(command))]
        parts.append(_scripts({"Python that reruns it from this page": _running(request, stored)}))
    return section("To rerun it", *parts, _signature())


def rerun_fit(regions: Mapping[str, Fit]) -> Html:
    first = next(iter(regions.values()))
    scripts = {
        f"Python that refits {region or 'it'} from this page": _fitting(fit)
        for region, fit in regions.items()
    }
    return section(
        "To rerun it",
        _facts({"algorithm": first.algorithm, "blocks": first.blocks, **asdict(first.settings)}),
        tag(
            "p",
            "The model below is set at the estimates, and the size of the search is left to "
            "simcore, so a new fit agrees with this one only within Monte Carlo error.",
        ),
        _scripts(scripts),
        _signature(),
    )


def _facts(known: Mapping[str, Any]) -> Html:
    keys = ("algorithm", "blocks", "method", "dt", "tolerance", "sample", "seed")
    facts = [f"{key} {known[key]}" for key in keys if known.get(key) is not None]
    versions = [" ".join(item) for item in json.loads(known.get("versions", "{}")).items()]
    return join(
        tag("p", f"Run with {', '.join(facts)}.") if facts else "",
        tag("p", f"Versions: {', '.join(versions)}.") if versions else "",
    )


def _signature() -> Html:
    return footnote(f"This page was written by simcore {simcore.__version__}.")


def _scripts(scripts: Mapping[str, str]) -> Html:
    if sum(map(len, scripts.values())) > _LONGEST_SCRIPT:
        return tag("p", "The model and its tables are too large to repeat on this page.")
    return join(
        *(
            tag("details", tag("summary", title), tag("pre", code, class_="script"))
            for title, code in scripts.items()
        )
    )


def _running(request: Request, stored: bool) -> str:
    declaration = request.model.to_dict()
    options = {key: value for key, value in asdict(request.settings).items() if value is not None}
    if not stored:
        return _call("from simcore import Model, simulate", declaration, "simulate", options)
    declared = {**declaration["compartments"], **declaration.get("parameters", {})}
    options |= {
        "out": "again.h5",
        "scenarios": {scenario.name: scenario.parameters for scenario in request.scenarios},
    }
    if request.sample:
        options |= {"sample": request.sample, "parameters": {n: declared[n] for n in request.fixed}}
    imports = "from simcore import Model\nfrom simcore.runners import run_ensemble"
    return _call(imports, declaration, "run_ensemble", options)


def _fitting(fit: Fit) -> str:
    data, dated = fit.data, fit.data.index.dtype.kind == "M"
    index = [str(date) for date in data.index] if dated else data.index.tolist()
    columns = data.astype(object).where(data.notna(), None).to_dict("list")
    kind = "object" if first_censored(data) else "float"
    setup = (
        "import pandas as pd\nfrom simcore import Model\nfrom simcore.analysis import fit\n\n"
        f"data = pd.DataFrame(\n    {_literal(columns, 4)},\n"
        f"    pd.{'to_datetime' if dated else 'Index'}({_literal(index, 8)}),\n"
        f"    dtype={kind},\n)\ndata.attrs = {_literal(data.attrs, 4)}"
    )
    options = {"algorithm": fit.algorithm, "level": fit.level, "seed": fit.settings.seed}
    options |= {"blocks": fit.blocks} if fit.blocks else {}
    return _call(setup, fit.model.to_dict(), "fit", options, "model, data")


def _call(
    setup: str, model: dict[str, Any], function: str, options: dict[str, Any], first: str = "model"
) -> str:
    arguments = "".join(f"    {k}={_literal(v, len(k) + 5)},\n" for k, v in options.items())
    return (
        f"{setup}\n\nmodel = Model.from_dict(\n    {_literal(model, 4)}\n)\n"
        f"results = {function}(\n    {first},\n{arguments})\n"
    )


def _literal(value: Any, indent: int) -> str:
    """Users' text appears only inside Python's own literals, so it cannot become code."""
    text = pformat(value, width=100 - indent, compact=True, sort_dicts=False)
    return text.replace("\n", "\n" + " " * indent)
