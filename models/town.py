"""A made-up town of people in households, schools and work, with test-and-trace."""

from pathlib import Path

from simcore import load_model

model = load_model(Path(__file__).with_name("town.toml"))
