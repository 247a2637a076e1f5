"""The script that the Airflow operators hand to spark-submit. It runs the `histtest` command line.

It is alone in this folder because Python puts a script's folder on sys.path. Any module beside it could then be
imported in place of a library of the same name.
"""

import runpy

runpy.run_module("spark_histtest", run_name="__main__")
