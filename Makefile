PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo tools test test-slow lint docs pages vignettes bench coverage clean

demo: $(VENV)/.base
	@$(BIN)/python -c "import netreg as nr; df, g = nr.datasets.columbus(); \
	print(nr.sar('CRIME ~ W(CRIME) + INC + HOVAL', df, g).fit(cov_type='robust').summary())"

# In one step, so that test, lint and docs can then run side by side.
tools: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test,lint,docs]'
	@touch $(addprefix $(VENV)/.,base test lint docs)

# Two workers with one BLAS thread each: the matrices in the tests are small.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

test: $(VENV)/.test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.test
	$(PYTEST) -m slow

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site is built from a copy of the pages, in which the guide's examples have just been run.
docs: $(VENV)/.docs
	rm -rf build/pages && mkdir -p build && cp -r docs build/pages
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m docs.outputs build/pages/guide/*.md
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning build/pages build/site

pages: $(VENV)/.docs
	$(BIN)/python -m docs.tables
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m docs.outputs README.md docs/guide/*.md

# A run that was interrupted goes on where it stopped; one that ends leaves no results behind.
vignettes: $(VENV)/.vignettes
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m vignettes.support.render --full
	rm -r build/studies

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.start_up
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.largest
	$(BIN)/python -m benchmarks.hard_cases
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.around
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.panels
	$(BIN)/python -m benchmarks.influence
	$(BIN)/python -m benchmarks.multivariate
	$(BIN)/python -m benchmarks.crawl_parquet
	$(BIN)/python -m benchmarks.graph_glm
	$(BIN)/python -m benchmarks.graph_glm_peers
	$(BIN)/python -m benchmarks.node_glm
	$(BIN)/python -m benchmarks.node_glm_held_out

coverage: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.numerical_error
	$(BIN)/python -m benchmarks.interval_coverage
	$(BIN)/python -m benchmarks.robust_coverage
	$(BIN)/python -m benchmarks.panel_coverage
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.around_study
	$(BIN)/python -m benchmarks.influence_study
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.crawl_study
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.graph_glm_coverage
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.node_glm_study

clean:
	rm -rf $(VENV) build dist netreg.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	@touch $@

EXTRAS := $(addprefix $(VENV)/.,test lint docs vignettes bench)
$(EXTRAS): $(VENV)/.%: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	@touch $@ $(VENV)/.base
