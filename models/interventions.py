"""COVID-19 under distancing, contact tracing and masks."""

from pathlib import Path

from simcore import load_model

model = load_model(Path(__file__).with_name("interventions.toml"))
