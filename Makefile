# Each target makes its own environment. Without make: python3 scripts/tasks.py TARGET
PYTHON ?= python3

.PHONY: demo test lint integration long benchmarks zip
demo test lint integration long benchmarks zip:
	@$(PYTHON) scripts/tasks.py $@
