"""The one reader of users' tables: data, scenarios, covariates and matrices."""

from simcore._tables.options import Format
from simcore._tables.table import Table, read_table

__all__ = ["Format", "Table", "read_table"]
