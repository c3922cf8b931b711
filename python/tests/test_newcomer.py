"""The manual's page, the examples and the ways to install, as a newcomer would use them."""

import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/getting-started.md").read_text()


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def python(operator, *args, library=ROOT / "python", cwd=None):
    names = {"SQUINT_BROKERS": operator.brokers, "SQUINT_API": operator.api}
    return run(sys.executable, *args, cwd=cwd, env={**os.environ, **names, "PYTHONPATH": library})


def test_the_pages_program_runs_on_a_package_from_git(start, tmp_path):
    clone, library = tmp_path / "clone", tmp_path / "library"
    shutil.copytree(
        ROOT / "python", clone / "python", ignore=shutil.ignore_patterns(".*", "__pyc*")
    )
    git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "."], ["commit", "-m", "The package"]):
        run(*git, *command)
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--target", library]
    url = f"git+{clone.as_uri()}#subdirectory=python"
    run(sys.executable, "-m", "pip", "install", *offline, url)
    assert (library / "squintstream/py.typed").exists()

    program = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
    assert len([line for line in program.splitlines() if line]) <= 10
    printed = python(start(embedded=True), "-c", program, library=library, cwd=tmp_path)
    shown = re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1]
    assert printed.split() == shown.split()


def test_the_nightly_job_learns_the_weekly_pattern(start, tmp_path):
    operator = start(embedded=True)
    days = pd.date_range("2026-01-01", periods=121)
    pattern = 100 + 50 * (days.day_of_week == 5) + np.random.default_rng(1).normal(0, 1, len(days))
    sales = pd.DataFrame({"unique_id": "shop", "ds": days, "y": pattern})

    for known, flags in ((120, ["--backfill"]), (121, [])):
        sales[:known].to_csv(tmp_path / "sales.csv", index=False)
        job = ROOT / "deploy/examples/nightly.py"
        printed = python(operator, job, tmp_path / "sales.csv", *flags)
        assert "Refused" not in printed
        blends = pd.read_csv(io.StringIO(printed), parse_dates=["time"])
        points = blends[blends["quantile"].isna()]
        assert len(blends) == 3 * 14
        assert points.time.min().date() == (days[known - 1] + pd.Timedelta(days=1)).date()
        # The plain average would miss the Saturdays by about 30.
        saturdays = points[points.time.dt.day_of_week == 5]
        assert list(saturdays.forecast) == pytest.approx([150, 150], abs=10)


def test_the_example_of_losses(start, tmp_path):
    (tmp_path / "losses.csv").write_text("stream,round,arima,naive\nparis,1,0.1,0.6\n")
    example = ROOT / "deploy/examples/losses.py"
    lines = python(start(embedded=True), example, tmp_path / "losses.csv").splitlines()
    weights = {line.split()[1]: float(line.split()[2]) for line in lines}
    assert weights == pytest.approx({"arima": 0.5311, "naive": 0.4689}, abs=5e-5)
