"""The script to hand to spark-submit. It runs the `histtest` command line, and takes the same arguments.

    spark-submit --properties-file conf/laptop.conf jobs/histtest_job.py test orders.parquet --column id -k 1
    spark-submit --properties-file conf/laptop.conf jobs/histtest_job.py run jobs/checks.json

Only the driver needs the package: installed, or as a zip file after --py-files. See docs/deployment.md.
"""

import runpy
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))  # in a checkout, nothing needs to be installed
runpy.run_module("spark_histtest", run_name="__main__")
