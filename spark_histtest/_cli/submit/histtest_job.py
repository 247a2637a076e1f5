"""What the Airflow operator hands to spark-submit. It is alone here, because a script's folder joins sys.path."""

import runpy

runpy.run_module("spark_histtest", run_name="__main__")
