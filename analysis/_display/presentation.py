"""How an estimator's result shows itself in a terminal and in a notebook."""

import html
from abc import ABC, abstractmethod

import pandas as pd

from simcore.analysis._text import cell_text


class Presented(ABC):
    @abstractmethod
    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        """Tables, each with the sentences that go above it."""

    def __repr__(self) -> str:
        parts = (f"{text}\n{_as_text(table).to_string()}" for text, table in self._sections())
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{html.escape(text)}</p>{_as_text(table).to_html()}"
            for text, table in self._sections()
        )
        return f"<div>{''.join(parts)}</div>"


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.map(cell_text).rename(index=cell_text).rename_axis(index=None)
