PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: run test lint studies bench weights

# A first answer as soon as the solver has compiled, then the one-bit half of the README's table.
run: $(READY)
	$(BIN)/python examples/solve_batch.py
	$(BIN)/python evaluate.py 'study.levels=[2]'

# One thread a worker: the tests are small, and spinning threads would fight over the cores.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadgroup

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

studies: $(READY)
	$(BIN)/python evaluate.py --multirun 'study=glob(*)'

bench: $(READY)
	$(BIN)/python -m benchmarks

weights: $(READY)
	$(BIN)/python train.py --multirun +experiment=shipped layer.levels=2,4,8
	for k in 2 4 8; do cp outputs/shipped/levels-$$k/weights.json irs_torch/_unrolling/pretrained/levels-$$k.json; done

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@
