"""The `histtest` command line.

Start with `main.py`, the entry point. `arguments.py` and `options.py` declare the commands and their flags. `check.py`
runs each command that reads a table: `inputs.py` says what to read, `engines.py` whether Spark or this process reads
it, and `output.py` prints and stores the results. `session.py`, `java.py` and `jvm_log.py` start Spark. `demo.py`,
`doctor.py` and `checks_file.py` hold the other commands.
"""
