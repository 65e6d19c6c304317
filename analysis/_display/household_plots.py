"""Households by their outcome, as seen and as a fit expects them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simcore.analysis._display import style
from simcore.analysis._text import percent_text

_MOST_TICKS, _MOST_KINDS_NAMED = 45, 12


def draw_households(ax: Axes, rows: pd.DataFrame, level: float) -> style.Legend:
    """A cluster of bars for each kind of household. Counts are on a square-root scale."""
    kinds, colour = rows.groupby(["susceptibles", "infectives"]), style.COLOURS[0]
    x = np.arange(len(rows)) + kinds.ngroup().to_numpy()
    ax.bar(x, rows["mean"], color=colour, alpha=0.35)
    ranges = ax.vlines(x, rows["lower"], rows["upper"], color=colour, linewidth=1.5)
    dots = style.dots(ax, x, rows["observed"])
    seeded = rows["infectives"].any()
    label = "infected, of so many susceptible" + " (+ initial infectives)" * bool(seeded)
    style.dress(ax, x, "households", label)
    ax.set_yscale(
        "function", functions=(lambda y: np.sign(y) * np.sqrt(abs(y)), lambda y: y * abs(y))
    )
    ax.set_ylim(0, 1.1 * rows[["observed", "upper"]].max(axis=None))
    top = ax.get_ylim()[1]
    ticks = [m * 10**p for p in range(13) for m in (1, 2, 5) if top / 150 < m * 10**p <= top]
    ax.set_yticks([0, *ticks], [f"{tick:,}" for tick in [0, *ticks]])
    marked = (rows["infected"] % (1 if len(rows) <= _MOST_TICKS else 5) == 0).to_numpy()
    marked = marked & (marked.sum() <= _MOST_TICKS)
    ax.set_xticks(x[marked], rows["infected"][marked], fontsize="small")
    named = list(kinds.indices.items())[:: -(-kinds.ngroups // _MOST_KINDS_NAMED)]
    names = [f"of {size}" + f" (+{first})" * bool(seeded) for (size, first), _ in named]
    ax.set_xticks([x[at].mean() + 1e-3 for _, at in named], names, minor=True, fontsize="small")
    ax.tick_params(axis="x", which="minor", length=0, pad=20)
    return [
        (style.swatch(colour, 0.35), "expected"),
        (ranges, f"{percent_text(level)} of predictions"),
        (dots, "data"),
    ]
