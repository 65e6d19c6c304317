"""London's measles likelihood by particle filter, against the two values that are published.

Exits with 1 if a form of the model that should give one of them is off by more than chance allows.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from measure import print_table
from scipy.special import logsumexp

from simcore import Model, load_model
from simcore.analysis import particle_filter

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "london.toml"
STANDARD_ERRORS = 4
# Log-likelihoods and their standard errors. The first is from four filters of 10,000 particles in
# pomp 4.2 (measles/main.tex of github.com/kingaa/sbied, commit 1eb6813).
COURSE, PAPER = (-3801.90, 0.30), (-3804.9, 0.16)
BIRTH_DELAY = 4


class Form(NamedTuple):
    name: str
    parameters: dict[str, Any]
    published: tuple[float, float]
    should_agree: bool


def combine(scores: np.ndarray) -> tuple[float, float]:
    """The logarithm of the mean likelihood, and its standard error by the jackknife.

    A filter's likelihood is unbiased, so its logarithm is low, and so is a mean of logarithms.
    """
    count = len(scores)
    without = [logsumexp(np.delete(scores, k)) - np.log(count - 1) for k in range(count)]
    return logsumexp(scores) - np.log(count), np.sqrt(count - 1) * np.std(without)


def forms(model: Model, yearly: pd.DataFrame) -> list[Form]:
    """The example, then with the β of pomp's vignette, then with panelPomp's linear covariates."""
    r0, gamma, mu = (model.parameters[name] for name in ("R0", "gamma", "mu"))
    exposure = (gamma + mu) / 365.25
    stepped = {"R0": r0 * -np.expm1(-exposure) / exposure}
    linear = {
        name: {"at": list(yearly["year"] + delay), "values": list(values), "between": "linear"}
        for name, values, delay in (
            ("pop", yearly["pop"], 0),
            ("birthrate", yearly["births"], BIRTH_DELAY),
        )
    }
    return [
        Form("The course's: `examples/london.toml`", {}, COURSE, True),
        Form("With β for whole steps", stepped, PAPER, False),
        Form("With that β, and linear covariates", stepped | linear, PAPER, True),
    ]


def measure(
    model: Model, cases: Path, form: Form, particles: int, seeds: range
) -> tuple[list[str], bool]:
    """A row of the table, and whether it agrees with the published value."""
    filters = (
        particle_filter(model, cases, particles=particles, parameters=form.parameters, seed=seed)
        for seed in seeds
    )
    scores = np.array([each.log_likelihood for each in filters])
    (found, error), (target, its_error) = combine(scores), form.published
    gap, gap_error = found - target, np.hypot(error, its_error)
    pairs = [form.published, (found, error), (gap, gap_error)]
    single = [f"{scores.std(ddof=1):.2f}", f"{scores.mean() - found:.2f}"]
    cells = [form.name, *("{:.2f} ± {:.2f}".format(*pair) for pair in pairs), *single]
    return cells, abs(gap) <= STANDARD_ERRORS * gap_error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of public data sets")
    parser.add_argument("--filters", type=int, default=16)
    parser.add_argument("--particles", type=int, default=10_000)
    options = parser.parse_args()
    if options.filters < 2 or options.particles < 1:
        parser.error("a standard error needs at least 2 filters, of at least 1 particle")
    names = ("cases", "covariates", "demography")
    paths = [options.data / "outbreaks" / f"london_{name}.csv" for name in names]
    for path in paths:
        if not path.is_file():
            parser.error(f"{path} is missing. docs/public-data.md says how to get it.")
    cases, covariates, yearly = paths
    rows, faults = [], []
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(covariates, folder)
        model = load_model(shutil.copy(EXAMPLE, folder))
        for number, form in enumerate(forms(model, pd.read_csv(yearly))):
            print(f"Filtering: {form.name}", file=sys.stderr)
            seeds = range(number * options.filters, (number + 1) * options.filters)
            cells, agrees = measure(model, cases, form, options.particles, seeds)
            rows.append(cells)
            if form.should_agree and not agrees:
                faults.append(form.name)
    print_table(["Model", "Published", "simcore", "Gap", "One filter's s.d.", "Its bias"], rows)
    sys.exit(f"Off the published value: {'; '.join(faults)}" if faults else None)


if __name__ == "__main__":
    main()
