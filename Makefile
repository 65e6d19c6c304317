PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The public data sets, which the studies and some tests and benchmarks read. See docs/public-data.md.
SIMCORE_DATA ?= ../shared/data
export SIMCORE_DATA
STUDIES := germany_enkf survival_convolution age_structure spain_lockdown interventions

.PHONY: demo test lint docs platforms bench validate studies examples

demo: $(VENV)/.core
	mkdir -p out
	$(BIN)/simcore run seir --runs 10000 --seed 1 --out out/demo.h5 --overwrite
	$(BIN)/simcore plot out/demo.h5 --time-unit days --out out/demo.png

test: $(VENV)/.test
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# To read it: .venv/bin/mkdocs serve
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

platforms: $(VENV)/.core
	$(BIN)/python benchmarks/platforms.py

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/strata.py
	$(BIN)/python benchmarks/herds.py --data "$(SIMCORE_DATA)"
	$(BIN)/python benchmarks/people.py
	$(BIN)/python benchmarks/filtering.py --data "$(SIMCORE_DATA)"
	$(BIN)/python benchmarks/fitting.py
	$(BIN)/python benchmarks/startup.py
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/exactness.py

validate: $(VENV)/.sbml
	$(BIN)/python benchmarks/dsmts.py --data "$(SIMCORE_DATA)"
	$(BIN)/python benchmarks/london.py --data "$(SIMCORE_DATA)"
	$(BIN)/python benchmarks/published_fits.py --data "$(SIMCORE_DATA)"
	$(BIN)/python benchmarks/interval_coverage.py
	$(BIN)/python benchmarks/hierarchy.py
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/kinds_of_data.py
	$(BIN)/python benchmarks/kalman.py
	$(BIN)/python examples/cities.py --data "$(SIMCORE_DATA)" --out out/cities
	$(BIN)/python benchmarks/flusight.py --data "$(SIMCORE_DATA)"

# Runs them all, then fails if any had a miss that its script does not list as known.
studies: $(VENV)/.core
	status=0; for study in $(STUDIES); do \
	  $(BIN)/python examples/$$study.py --data "$(SIMCORE_DATA)" --out out/$$study || status=1; \
	done; exit $$status

examples: $(VENV)/.core
	$(BIN)/python examples/tracing.py --out out/tracing
	$(BIN)/python examples/hospital.py --data "$(SIMCORE_DATA)" --out out/hospital

$(VENV)/.core: setup.cfg
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "simcore needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(addprefix $(VENV)/.,test dev docs bench sbml): $(VENV)/.%: $(VENV)/.core
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@ $(if $(filter dev,$*),$(VENV)/.test $(VENV)/.docs)
