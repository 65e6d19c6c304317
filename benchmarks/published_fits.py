"""Fits of two outbreaks with default settings, against the best log-likelihoods published.

Exits with 1 if a fit does not converge, or falls short by more than an interval's depth.
"""

import argparse
import sys
from pathlib import Path

from measure import print_table
from scipy import stats

from simcore.analysis import fit, read_series

CONSETT = Path(__file__).resolve().parents[1] / "examples" / "consett.toml"
# Name, model, file, its last row to use, seed, and the best value of King and Ionides's courses.
OUTBREAKS = [
    ("Consett, weeks 1 to 42", CONSETT, "consett_1948.csv", 42, 1, -104.27),
    ("Boarding school", "boarding-school", "boarding_school_1978.csv", 14, 2, -73.55),
]
# A point this far below the top is at the end of a 95% profile interval.
SHORTFALL = stats.chi2.ppf(0.95, 1) / 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of public data sets")
    folder = parser.parse_args().data / "outbreaks"
    for _, _, file, *_ in OUTBREAKS:
        if not (folder / file).is_file():
            parser.error(f"{folder / file} is missing. docs/public-data.md says how to get it.")
    rows, faults = [], []
    for name, model, file, through, seed, published in OUTBREAKS:
        found = fit(model, read_series(folder / file, through=through), seed=seed, jobs=1)
        if not (found.converged and found.log_likelihood >= published - SHORTFALL):
            faults.append(name)
        height = f"{found.log_likelihood:.2f} ± {found.diagnostics['log_likelihood_error']:.2f}"
        estimates = ", ".join(f"{key} {value:.3g}" for key, value in found.parameters.items())
        rows.append([name, "yes" if found.converged else "no", height, published, estimates])
    print_table(["Data", "Converged", "Log-likelihood", "Best published", "Estimates"], rows)
    sys.exit(f"Short of the published fit: {'; '.join(faults)}" if faults else None)


if __name__ == "__main__":
    main()
