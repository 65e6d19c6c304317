"""A prior that is uniform in the logarithm."""

from simcore._distributions.family import AsPrior, Family, as_given

FAMILY = Family(
    "loguniform",
    ("low", "high"),
    {("low", "high"): as_given},
    prior=AsPrior(flat=True, logarithmic=True),
)
