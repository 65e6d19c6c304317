"""The one reader of users' tables: data, scenarios, covariates and matrices."""

from simcore._tables.files import read_table
from simcore._tables.options import Format
from simcore._tables.table import Table

__all__ = ["Format", "Table", "read_table"]
