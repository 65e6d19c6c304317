"""One module for each command, named as the command is, with a function `command`.

A module imports the rest of simcore inside that function, so that `--help` stays quick. The first
line of the function's docstring is its summary there, and must fit in 80 columns beside its name.
"""

# As `simcore --help` lists them.
GROUPS = {
    "Write a model": ("new", "check", "models"),
    "Simulate": ("run", "submit", "merge"),
    "Look at results": ("summarize", "compare", "plot", "report", "line-list", "tree"),
    "Fit and forecast": (
        "read",
        "fit",
        "filter",
        "profile",
        "smooth",
        "forecast",
        "backtest",
        "score",
        "baseline",
        "pool",
        "submission",
    ),
    "Estimate from counts, with no model file": ("rt", "survival", "latent"),
}
