PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MLMC := $(BIN)/mlmc

# Each core has a process of tests, so threads for linear algebra would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
SIDE_BY_SIDE := -n auto --maxprocesses 4 --dist worksteal

# Quick results go to a folder of their own, so that they never replace the full ones.
SCALE := $(if $(filter-out 0,$(QUICK)),--quick)
RESULTS := results$(if $(SCALE),/quick)

names = $(basename $(notdir $(sort $(wildcard experiments/$(1)/*.yaml))))
BRANCHING := $(addprefix branching-,$(call names,branching))
MILSTEIN := $(addprefix milstein-,$(call names,milstein))
EXIT := $(addprefix exit-,$(call names,exit_times))
GREEKS := $(addprefix greeks-,$(call names,greeks))
FIGURES := $(BRANCHING) $(MILSTEIN) $(EXIT) $(GREEKS)

# `make record-NAME` runs `python -m validation.$(RUN_NAME)`, and keeps its tables in validation/records.
RECORD := $(BIN)/python scripts/record.py
RUN_drawn := hunt --seed $(or $(SEED),35)
RUN_combinations := combinations --seed $(or $(SEED),9) --workers 2
RUN_fields := trials equations contracts derivatives shortcuts statistics --seeds 10
RUN_examples := trials specs/equations specs/speed specs/contracts specs/derivatives specs/evidence \
	specs/rare specs/walls specs/statistics specs/jumps specs/costs specs/notation --seeds 10
RUN_exits := trials exits --seeds 50
RUN_jumps := trials rare jumps --seeds 42
RUN_hidden := trials hidden --seeds 20
RUN_together := trials together triples specs/together --seeds 10 --limit 3
RUN_stiff := trials stiff specs/stiff --seeds 10
RUN_exercise := trials exercise --seeds 28
RUN_exercise-slopes := trials 'exercise slopes' 'exercise at a peak' specs/exercise --seeds 10
RUN_fits := fits
RUN_samplers := samplers
RUN_studies := studies
RUN_papers := calibration
RUN_ablation := ablation
CALIBRATION := drawn fields examples exits jumps hidden together stiff exercise exercise-slopes fits \
	samplers studies papers ablation

.PHONY: help demo test test-slow lint check regression calibration combinations floors gallery bench figures docs $(FIGURES)
.NOTPARALLEL:

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "  %-12s %s\n", $$1, $$2}' Makefile
	@echo; echo "One figure or table each; QUICK=1 makes any of them take under a minute:"
	@printf '  %s\n' "$(BRANCHING)" "$(MILSTEIN)" "$(EXIT)" "$(GREEKS)"

demo: $(VENV)/.installed ## Set up, price a digital option, and plot its convergence
	$(MLMC) convergence experiments/demo.yaml
	$(MLMC) estimate experiments/demo.yaml

test: $(VENV)/.installed-dev ## Set up, and run the tests
	$(BIN)/python -m compileall -q mlmc_cli
	$(PYTEST) -q $(SIDE_BY_SIDE) -m "not slow"

test-slow: $(VENV)/.installed-dev ## Run the other tests: the manual's pages, the gallery and more problems
	$(PYTEST) -q $(SIDE_BY_SIDE) -m slow

lint: $(VENV)/.installed-dev ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check: $(VENV)/.installed ## Test every experiment's expect section, at quick scale
	$(MLMC) check experiments/*.yaml experiments/*/*.yaml --quick --out build/check \
		--junit build/check.xml

regression: $(VENV)/.installed ## Compare quick runs of the experiments with the results in results/
	@mkdir -p build
	$(MLMC) run experiments/*/*.yaml --quick --no-plot --quiet --json --out build/check > build/run.json
	$(MLMC) diff results build/check --work 2 --junit build/diff.xml

calibration: $(addprefix record-,$(CALIBRATION)) ## Measure the error bars against known answers

combinations: record-combinations ## Compare 500 drawn combinations of features with the reference

$(addprefix record-,$(CALIBRATION) combinations): record-%: $(VENV)/.installed
	$(RECORD) validation/records/$*.md validation.$(RUN_$*)

floors: ## Run the tests with the oldest libraries that pyproject.toml allows
	$(PYTHON) -m venv $(VENV)/floors
	$(VENV)/floors/bin/python -m pip install --quiet --disable-pip-version-check -e ".[dev]" \
		$$(grep -o '"[a-z][a-z]*\(\[[a-z]*\]\)\?>=[0-9.]*"' pyproject.toml | grep -v hatchling | tr -d '"' | sed 's/>=/==/')
	$(VENV)/floors/bin/pytest -q $(SIDE_BY_SIDE)

gallery: $(VENV)/.installed ## Generate docs/gallery.md and its pictures
	$(BIN)/python scripts/make_gallery.py

bench: $(VENV)/.installed$(if $(PEERS),-peers) ## Measure speed and memory; PEERS=1 installs the peers
	$(if $(ONLY),$(BIN)/python -m,$(RECORD) benchmarks/record.md) benchmarks $(ONLY)

figures: $(FIGURES) ## All figures and tables of the papers, and our own; QUICK=1 for a preview
	$(BIN)/python experiments/claims.py $(RESULTS)

docs: $(VENV)/.installed ## Generate docs/spec.md from the schema
	$(BIN)/python scripts/make_spec.py

# The check reuses the samples that the run has stored.
define experiment
	$(MLMC) run experiments/$(1).yaml $(SCALE) --out $(RESULTS)/$(1)
	$(MLMC) check experiments/$(1).yaml $(SCALE) --out $(RESULTS)/$(1)
endef

$(BRANCHING): branching-%: $(VENV)/.installed
	$(call experiment,branching/$*)
$(MILSTEIN): milstein-%: $(VENV)/.installed
	$(call experiment,milstein/$*)
$(EXIT): exit-%: $(VENV)/.installed
	$(call experiment,exit_times/$*)
$(GREEKS): greeks-%: $(VENV)/.installed
	$(call experiment,greeks/$*)

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@
