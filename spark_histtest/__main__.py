"""Runs the command line as `python -m spark_histtest`. The scripts for spark-submit also start here."""

import sys

from spark_histtest._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
