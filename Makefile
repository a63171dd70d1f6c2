PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench paper

demo: .venv/run
	$(BIN)/revmax demo --out out/demo

test: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q

# SUITE is a folder of instances, each a folder with graph.csv.gz, advertisers.csv and costs.csv.gz.
bench: .venv/dev
	$(if $(SUITE),,$(error Give the instances' folder: make bench SUITE=folder))
	$(BIN)/python -m benchmarks.suite $(SUITE)
	$(BIN)/python -m benchmarks.stress $(SUITE)
	$(BIN)/python -m benchmarks.methods $(dir $(wildcard $(SUITE)/*/advertisers.csv)) \
		--methods rma --keep out/bench/plans
	$(BIN)/python -m benchmarks.sampling $(SUITE)/facebook/graph.csv.gz $(SUITE)/dblp/graph.csv.gz \
		--start $(SUITE)/congress
	$(BIN)/python -m benchmarks.cluster $(SUITE)/dblp
	$(BIN)/python -m benchmarks.large out/bench/large
	$(BIN)/python -m benchmarks.reading out/bench/reading
	$(BIN)/python -m benchmarks.learning out/bench/learning

paper: .venv/dev
	$(if $(SUITE),,$(error Give the networks' folder: make paper SUITE=folder [LASTFM=folder] [QUICK=1]))
	$(BIN)/python -m benchmarks.paper "$(SUITE)" $(if $(LASTFM),--lastfm "$(LASTFM)") \
		$(if $(filter-out 0,$(QUICK)),--quick) $(OPTIONS)

.venv/run: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("revmax needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	$(BIN)/python -m compileall -q src
	touch $@

.venv/dev: .venv/run
	$(BIN)/pip install -q -e '.[dev]'
	touch $@
