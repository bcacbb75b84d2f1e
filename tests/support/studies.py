"""A small data set, made once for each test process, and the command run in that process."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

from typer.testing import CliRunner

import zonewise
from zonewise.cli import app

SMALL_STUDY = """
name = "small"
seed = 77
[counts]
analytical = 300
line = 90
end_zone = 6
external = 90
reverse = 6
backup = 6
swing = 6
load = 4
fault_in_swing = 4
switching = 10
fuse_loss = 4
[splits]
calibration = 0.1
test = 0.45
[held_out]
kv = [161]
[training]
epochs = 1
"""


@cache
def small_dataset():
    folder = Path(tempfile.mkdtemp(prefix="zonewise-test-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (folder / "study.toml").write_text(SMALL_STUDY)
    return zonewise.generate(folder / "study.toml", folder / "cases", workers=1)


@cache
def small_comparison():
    return zonewise.compare(small_dataset(), workers=1)


def command(*arguments):
    """What a command that must succeed prints."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout
