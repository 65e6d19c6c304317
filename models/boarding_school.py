"""Influenza in a boarding school, 1978: a plug-in that ships a model file."""

from pathlib import Path

from simcore import load_model

model = load_model(Path(__file__).with_suffix(".toml"))
