PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint bench

demo: .venv/installed
	$(BIN)/neurodyn demo

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# For example: make bench CASES="dtw --cpu-time"
bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks.speed $(CASES)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing neurodyn into .venv, which takes a few minutes the first time."
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing neurodyn and its test tools into .venv."
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/installed

# The peers get an environment of their own, which sees the packages of .venv through a .pth file.
SITE := -c "import site; print(site.getsitepackages()[0])"
.venv-bench/installed: benchmarks/speed/requirements.txt | .venv/installed-dev
	@echo "Installing the peers into .venv-bench."
	$(BIN)/python -m venv .venv-bench
	echo "import site; site.addsitedir('$$($(BIN)/python $(SITE))')" \
		> "$$(.venv-bench/bin/python $(SITE))/project.pth"
	.venv-bench/bin/python -m pip install --quiet --constraint constraints.txt --requirement $<
	touch $@
