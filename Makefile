# Every target sets up what it needs. Pass options with ARGS, as in: make run ARGS="--jobs 2"
PYTHON ?= python3
VENV ?= .venv
# For the benchmarks: the archives of the two rare suites, which are otherwise downloaded.
RARE ?=
# The archive of the ten real tables, which `make validate` downloads and builds if it is not there.
TABLES ?= datasets/tables.tar.xz
BIN := $(VENV)/bin
# A file's tests stay in one process, so that the fixtures they share are built once.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
# The published runs beside the references. Each has a preset and a folder in results/ of its name.
STUDIES := losses losses-rare kernels kernels-two-class trees-rare noise ratio
SIDE_STUDIES := line-search c-alpha geometry
# The memory, and the bisection's c_II or the classic search.
LINE_SEARCH_SETTINGS := 40,0.1 40,0.4 40,0.5 40,0.9 10,0.4 20,0.4 80,0.4 40,classic
export SIGTRON_BENCH_DATA_DIR ?= $(CURDIR)/datasets

.PHONY: help install install-dev run smoke data reproduce reproduce-exhaustive reference reference-rare reference-rare-ranking $(STUDIES) $(SIDE_STUDIES) paper test test-slow test-all lint bench bench-full validate wheel-check pins
.DEFAULT_GOAL := help

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-22s %s\n", $$1, $$2 }' Makefile

install: $(VENV)/.installed ## Install the command into .venv

install-dev: $(VENV)/.developing ## Install the tools for tests and checks too

run: $(VENV)/.installed ## Run the quick preset: no download, about a minute
	$(BIN)/sigtron-bench run $(ARGS)

smoke: $(VENV)/.installed ## Run every family on five small Delgado datasets
	$(BIN)/sigtron-bench run --config smoke $(ARGS)

data: $(VENV)/.installed ## Download and prepare the Delgado datasets in datasets/
	$(BIN)/sigtron-bench datasets fetch $(ARGS)

reproduce: ## Run the whole study overnight, with C-SVC's search guided on large data
reproduce-exhaustive: ## The same with the paper's exhaustive search, for a cluster
reproduce reproduce-exhaustive: $(VENV)/.installed
	$(BIN)/sigtron-bench run --config $(if $(findstring exhaustive,$@),paper,workstation) --out results/paper $(ARGS)
	$(if $(findstring --dry-run,$(ARGS)),,$(BIN)/sigtron-bench compare results/paper)

# A dataset that is not available gives status 1, and must not keep the others from being published.
# tests/test_reference.py notices any score that is missing.
reference: $(VENV)/.installed ## Add what is missing to results/reference, the paper's study
	$(BIN)/sigtron-bench run --config workstation --out results/$@ $(ARGS) || [ $$? = 1 ]
	$(BIN)/sigtron-bench merge results/$@ --out results/$@ --compress
	$(BIN)/sigtron-bench report results/$@ --metric balanced_accuracy
	$(BIN)/sigtron-bench report results/$@
	$(BIN)/sigtron-bench compare results/$@

reference-rare: ## The same for the rare classes, chosen by balanced accuracy
reference-rare-ranking: ## The same, chosen by average precision
reference-rare reference-rare-ranking: reference-%: $(VENV)/.installed
	$(BIN)/sigtron-bench run --config $* --out results/$@ $(ARGS) || [ $$? = 1 ]
	$(BIN)/sigtron-bench merge results/$@ --out results/$@ --xz

losses: ## The same for results/losses, eleven losses from the literature
losses-rare: ## Those losses on the rare classes
kernels: ## The control and the paper's MaxA model with the RBF kernel
kernels-two-class: ## 16 SIC models with the RBF kernel
trees-rare: ## Four losses in boosted trees, on the rare classes
noise: ## The losses at four levels of label noise
ratio: ## SIC and focal loss at four class ratios
$(STUDIES): $(VENV)/.installed
	$(BIN)/sigtron-bench run --config $@ --out results/$@ --no-figures $(ARGS) || [ $$? = 1 ]
	$(BIN)/sigtron-bench merge results/$@ --out results/$@ --xz

# A side study keeps its scores compressed where they already are.
line-search: ## The paper's line search on all datasets, in results/side-studies
c-alpha: ## The same for its study of |c_α|
geometry: ## The same for its geometry on spectf
line-search: STUDY_OPTIONS := --dataset all $(addprefix --setting ,$(LINE_SEARCH_SETTINGS))
c-alpha: STUDY_OPTIONS := --dataset all --repeats 1 $(addprefix --c-alpha ,1 2 3 5 10)
$(SIDE_STUDIES): $(VENV)/.installed
	$(BIN)/sigtron-bench study $@ $(STUDY_OPTIONS) --out results/side-studies $(ARGS) || [ $$? = 1 ]

paper: $(VENV)/.installed ## Write results/reference/paper.html and its figures, without data or fits
	$(BIN)/sigtron-bench compare results/reference

test: $(VENV)/.developing ## Run the quick tests
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.developing ## Run the slow tests
	$(PYTEST) -m slow $(ARGS)

test-all: $(VENV)/.developing ## Run both kinds together
	$(PYTEST) $(ARGS)

lint: $(VENV)/.developing ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed ## Time the solver beside its peers
	$(BIN)/python -m benchmarks.search $(ARGS)
	$(BIN)/python -m benchmarks.estimators
	$(BIN)/python -m benchmarks.own_losses

bench-full: $(VENV)/.installed ## The same over all datasets, and the other benchmarks
	status=0; for benchmark in "search --full $(ARGS)" "estimators --full" "threshold $(RARE)" csvc guided scaling command \
		"own_losses --full" non_convex "learners --full" sweeps planning forecast reading fit_speed "fit_cost $(if $(wildcard $(TABLES)),--tables $(TABLES))" \
		commands python_api release study_hours largest_dataset; do \
		$(BIN)/python -m benchmarks.$$benchmark || status=1; done; exit $$status

validate: $(VENV)/.installed ## Check fit's estimates and the calibrator
	test -f $(TABLES) || $(BIN)/python -m benchmarks.tables_archive $(TABLES)
	status=0; for benchmark in "fit_screening $(TABLES)" fit_intervals \
		"fit_real $(RARE)" "fit_tables $(TABLES)" fit_calibration calibration; do \
		$(BIN)/python -m benchmarks.$$benchmark || status=1; done; exit $$status

wheel-check: ## Build the sdist and the wheel, and use the wheel outside the checkout
	bash .ci/check-wheel "$(PYTHON)"

pins: $(VENV)/.developing ## Write the installed versions to constraints.txt
	$(BIN)/pip list --format freeze --exclude sigtron-bench --exclude pip --exclude setuptools > constraints.txt

$(VENV)/.installed: pyproject.toml constraints.txt
	@sh .ci/check-prerequisites "$(PYTHON)"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	@$(BIN)/python -m compileall -q sigtron_bench # where Python may write no bytecode, each test's process would compile it
	@touch $@
