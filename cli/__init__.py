"""The simcore command: argument handling and nothing else."""

from simcore.cli._app import main

__all__ = ["main"]
