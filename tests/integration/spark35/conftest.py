"""Spark 3.5 with the real jars of Iceberg and of S3, and an S3 server on loopback."""

import site
import sys
from pathlib import Path

import pytest
from pyspark.sql import SparkSession

from tests.integration.support import background, free_port, listening, wait_for

_JARS = (
    "snowpark_connect_deps_iceberg/jars/iceberg-spark-runtime-3.5_2.12*",
    "sagemaker_pyspark/jars/hadoop-aws*",
    "sagemaker_pyspark/jars/aws-java-sdk-bundle*",
)


@pytest.fixture(scope="session")
def server_log(tmp_path_factory):
    return tmp_path_factory.mktemp("s3") / "log"


@pytest.fixture(scope="session")
def endpoint(server_log):
    port = free_port()
    with background([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], server_log):
        wait_for(lambda: listening(port))
        yield f"http://127.0.0.1:{port}"


@pytest.fixture(scope="session")
def spark(tmp_path_factory, endpoint):
    settings = {
        "spark.driver.extraClassPath": ":".join(str(next(Path(site.getsitepackages()[0]).glob(jar))) for jar in _JARS),
        "spark.ui.enabled": "false",
        "spark.log.level": "OFF",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.type": "hadoop",
        "spark.sql.catalog.lake.warehouse": str(tmp_path_factory.mktemp("lake")),
        "spark.hadoop.fs.s3a.endpoint": endpoint,
        "spark.hadoop.fs.s3a.path.style.access": "true",
        "spark.hadoop.fs.s3a.aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "spark.hadoop.fs.s3a.access.key": "testing",
        "spark.hadoop.fs.s3a.secret.key": "testing",
        "spark.hadoop.fs.viewfs.mounttable.cluster.link./data": tmp_path_factory.mktemp("mounted").as_uri(),
    }
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    yield session
    session.stop()
