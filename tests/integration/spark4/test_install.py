"""Installed outside the checkout, on a machine whose Java cannot be found."""

import shutil
import sys
import venv

from tests.integration.support import ROOT, run


def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    source, home = tmp_path / "source", tmp_path / "environment"
    shutil.copytree(ROOT / "spark_histtest", source / "spark_histtest", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]):
        run([*git, *words], source)
    run([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path], source)
    venv.create(home, with_pip=True, symlinks=True)
    (wheel,) = tmp_path.glob("*.whl")
    alone = {"JAVA_HOME": str(tmp_path / "no java"), "SPARK_HOME": None, "PYSPARK_PYTHON": str(home / "bin" / "python")}
    for wanted in ([f"{wheel}[java]"], ["--force-reinstall", "--no-deps", f"git+file://{source}"]):
        run([home / "bin" / "pip", "install", "--quiet", *wanted], tmp_path)
        shown = run([home / "bin" / "histtest", "demo"], tmp_path, **alone)
        assert "accept: good_hash" in shown
        assert "reject: biased_hash" in shown
        assert list(home.glob("lib/*/site-packages/spark_histtest/_submit/histtest_job.py"))
    shutil.rmtree(home)
