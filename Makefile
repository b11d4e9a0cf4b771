# `make demo` and `make test` need only Python 3.11 or later; they set up .venv themselves.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
HARMONIX ?= $(BIN)/harmonix

# The tests start many processes, which must not each compile every module anew.
unexport PYTHONDONTWRITEBYTECODE

# Stamps: an install is repeated only when pyproject.toml has changed.
RUNNABLE := $(VENV)/.installed
DEVELOPABLE := $(VENV)/.installed-dev

.PHONY: demo test lint setup bench bench-accuracy docs samples check-install check-lowest clean

# The samples exceed limits of harmonics, damping and flicker on purpose, and status 3 says so. Flicker takes
# minutes of data, so that recording is made here and not kept in sample_data/.
demo: $(RUNNABLE)
	$(HARMONIX) analyze sample_data/feeder.cfg --out demo_results
	$(HARMONIX) check sample_data/feeder.cfg --limits en50160-2010-lv --out demo_results || [ $$? = 3 ]
	$(HARMONIX) diagnose sample_data/drive.cfg --out demo_results
	$(HARMONIX) modes sample_data/ringdown.csv --station Synthetic --min-damping 5 --out demo_results || [ $$? = 3 ]
	$(HARMONIX) report demo_results
	mkdir -p build
	$(HARMONIX) synth build/workshop.cfg --duration 240 --rate 6400 --voltage 224 --ramp -0.0004 \
		--harmonic 5:2.5 --interharmonic 41.2:0.22 --dip 190:0.3:62 --dip 220:0.06:84 --noise 0.1 \
		--start-time 2025-01-06T08:07:00Z --quiet
	$(HARMONIX) check build/workshop.cfg --station Workshop --nominal-voltage 230 --limits en50160-2010-lv \
		--out demo_flicker --report || [ $$? = 3 ]

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(DEVELOPABLE)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

setup: $(DEVELOPABLE)

bench: $(RUNNABLE)
	$(BIN)/python -m pip install -q --disable-pip-version-check -e '.[bench]'
	@command -v harminv >/dev/null || { apt-get update -qq && apt-get install -y -qq harminv; } \
		|| echo "To compare with harminv too, install it: sudo apt-get install harminv"
	$(BIN)/python benchmarks/analyze_speed.py $(RECORDINGS)
	$(BIN)/python benchmarks/analyze_scale.py
	$(BIN)/python benchmarks/meter_speed.py
	$(BIN)/python benchmarks/track_speed.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/logs_year.py
	$(BIN)/python benchmarks/startup.py

bench-accuracy: $(RUNNABLE)
	for script in benchmarks/*_accuracy.py; do $(BIN)/python $$script || exit; done

docs: $(RUNNABLE)
	$(BIN)/python scripts/command_reference.py docs/commands.md

samples: $(RUNNABLE)
	sh scripts/make_samples.sh $(HARMONIX) sample_data

check-install:
	sh scripts/check_install.sh $(PYTHON)

check-lowest:
	sh scripts/check_install.sh $(PYTHON) lowest

clean:
	rm -rf build dist demo_results demo_flicker .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

# Debian's Python comes without ensurepip; there, any pip that is at hand can fill the environment.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "harmonix needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install -q pip; }

$(RUNNABLE): pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	@touch $@

$(DEVELOPABLE): pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q --disable-pip-version-check --no-compile -e '.[dev]'
	@touch $@ $(RUNNABLE)
