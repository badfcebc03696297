PYTHON ?= python3
VENV ?= .venv
PACKAGES := analysis common dataset pipeline raytrace
PEERS := $(VENV)/peers
LOWEST ?= $(VENV)/lowest
# The TensorFlow of constraints.txt is built for Python 3.14 at most.
LEARN = $(shell $(VENV)/bin/python -c 'import sys; print("learn," * (sys.version_info < (3, 15)))')

export PATH := $(abspath $(VENV))/bin:$(PATH)
export MYPYPATH := $(VENV)/typing

.PHONY: repro test lint docs tutorial setup peers params constraints lowest

repro: setup
	$(VENV)/bin/pathskel upgrade
	$(VENV)/bin/dvc repro
	@echo "Open results/index.html, or one city's page:" results/*/report.html

# The workers fill the cores already, so more threads would only compete with them.
# The tests start pathskel hundreds of times, so it is compiled even where Python would not do that.
test: TESTS ?= -m "not slow"
test: lint
	$(VENV)/bin/python -m compileall -q $(PACKAGES)
	OPENBLAS_NUM_THREADS=1 \
	PATHSKEL_READERS_PYTHON="$(abspath $(wildcard $(PEERS)/readers/bin/python))" \
	PATHSKEL_DEEPMIMO_PYTHON="$(abspath $(wildcard $(PEERS)/deepmimo/bin/python))" \
	$(VENV)/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder \
		$(TESTS)

lint: setup
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy --package pathskel

# Runs the tutorial too. Any warning fails the build.
docs: setup
	$(VENV)/bin/sphinx-build --quiet --fresh-env --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

# Stores the tutorial's outputs in the notebook, for those who read it without the site.
tutorial: docs
	$(VENV)/bin/python scripts/store_tutorial.py

setup: $(VENV)/installed

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("pathskel needs Python 3.11 or later; name one, as in: make PYTHON=python3.11 repro")'
	$(PYTHON) -m venv $(VENV)

# The pip that comes with Python 3.11 takes twice as long as a recent one.
# mypy cannot follow the package-dir mapping, so it reads the packages through links.
$(VENV)/installed: pyproject.toml constraints.txt | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install --constraint constraints.txt --upgrade pip
	$(VENV)/bin/python -m pip install --constraint constraints.txt --editable ".[$(LEARN)cluster,dev,docs]"
	$(if $(LEARN),,@echo "TensorFlow has no build for this Python, so it was left out: all runs but the neural network of the learn stage.")
	mkdir -p $(VENV)/typing/pathskel
	for name in $(PACKAGES); do ln -sfn "$(CURDIR)/$$name" $(VENV)/typing/pathskel/$$name; done
	touch $@

# Other projects' loaders, which the tests run on what we publish. Their pins conflict with ours.
peers: $(PEERS)/readers/installed $(PEERS)/deepmimo/installed

$(PEERS)/%/installed: tests/peers/%.txt
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --requirement $<
	touch $@

# Resets params.yaml to the defaults, and updates docs/params.md.
params: setup
	$(VENV)/bin/python scripts/write_params.py

# Pins every dependency for all platforms and Python versions. Needs uv.
# h5py is left to TensorFlow, which asks for another version on Python 3.14 than uv can see.
constraints:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate --no-emit-package h5py pyproject.toml --output-file constraints.txt

# Runs the tests with the oldest versions that pyproject.toml allows. Needs uv.
# Old packages use what their newer dependencies deprecate, so warnings are no errors here.
lowest:
	uv venv --quiet --clear --python 3.11 $(LOWEST)
	uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --extra learn \
		--extra cluster pyproject.toml > $(LOWEST)/lowest.txt
	uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/lowest.txt \
		--editable ".[learn,cluster,dev,docs]"
	$(LOWEST)/bin/pytest --override-ini filterwarnings= $(TESTS)
