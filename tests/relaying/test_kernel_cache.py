import atexit
import os
import sys
import tempfile
import threading
import time
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from filelock import FileLock

from relaying import kernel_cache
from relaying.errors import StorageError

SOURCE = """
from relaying.compiled import entry_point, kernel

GAIN = 2

def adding(offset):
    return kernel(lambda x: x + offset)

shift = adding(100)

@kernel
def inner(x):
    return x + 1

@entry_point
def outer(x):
    "A docstring."
    return GAIN * inner(x) + shift(0)

def main():
    assert outer(3) == 108
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ZONEWISE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("ZONEWISE_SPARE_CACHE", "")
    return tmp_path / "cache"


@pytest.fixture
def unmakeable(tmp_path, monkeypatch):
    """Permissions would not stop root, but a file in the folder's place does."""
    (tmp_path / "file").touch()
    monkeypatch.setenv("ZONEWISE_CACHE", str(tmp_path / "file/cache"))


def imported(source=SOURCE):
    """A fresh copy of the kernels, as a new process would have."""
    exec(source, vars(module := ModuleType("tiny_kernels")))
    return module


@pytest.fixture
def run(monkeypatch):
    def result_and_whether_it_was_compiled(source=SOURCE):
        monkeypatch.setitem(sys.modules, "tiny_kernels", module := imported(source))
        return module.outer(3), not module.outer.stats.cache_hits

    return result_and_whether_it_was_compiled


def test_a_kernel_is_compiled_again_only_when_what_it_computes_changes(run):
    assert run() == (108, True)
    assert run() == (108, False)
    assert run("# moved down\n" + SOURCE.replace("A docstring", "Reworded")) == (108, False)
    assert run(SOURCE.replace("x + 1", "x + 2")) == (110, True)
    assert run(SOURCE.replace("GAIN = 2", "GAIN = 3")) == (112, True)
    assert run(SOURCE.replace("adding(100)", "adding(200)")) == (208, True)


NESTED = SOURCE.replace("@kernel\ndef inner", "@entry_point\ndef inner")


def test_an_entry_point_that_another_calls_is_stored_once_and_may_be_compiled_again_alone(run, cache):
    assert [run(NESTED), run(NESTED)] == [(108, True), (108, False)]
    [inner] = cache.glob("inner-*")
    inner.unlink()
    assert run(NESTED) == (108, False) and inner.exists()
    assert run(NESTED.replace("x + 1", "x + 2")) == (110, True)


def test_a_process_waits_for_the_one_that_is_compiling_and_takes_its_work(run, cache):
    run()
    [file] = cache.iterdir()
    content, begun = file.read_bytes(), threading.Event()
    file.unlink()

    def compile_elsewhere():
        with FileLock(cache / f".{file.name}.lock"):
            begun.set()
            time.sleep(0.5)
            file.write_bytes(content)

    threading.Thread(target=compile_elsewhere).start()
    begun.wait()
    assert run() == (108, False)


def test_a_kernel_that_counts_no_references_may_not_hand_an_array_back(monkeypatch):
    source = SOURCE.replace("return x + 1", "return x").replace("GAIN * inner(x) + shift(0)", "inner(x)[0]")
    monkeypatch.setitem(sys.modules, "tiny_kernels", module := imported(source))
    with pytest.raises(Exception, match="must not return an array"):
        module.outer(np.ones(2))


def test_a_file_that_was_cut_short_is_replaced(run, cache):
    run()
    [file] = cache.iterdir()
    file.write_bytes(file.read_bytes()[:500])
    assert [run(), run()] == [(108, True), (108, False)]


def test_a_read_only_cache_is_read_without_a_word(run, monkeypatch, capsys):
    def refuse(*_):
        raise StorageError("read-only")

    run()
    monkeypatch.setattr(kernel_cache, "write_file", refuse)
    assert run() == (108, False)
    assert not capsys.readouterr().err


def test_a_cache_that_cannot_be_made_is_named_once_with_the_cause(run, unmakeable, capsys):
    assert run() == run() == (108, True)
    [line] = capsys.readouterr().err.splitlines()
    assert os.environ["ZONEWISE_CACHE"] in line and "cannot be written (Not a directory)" in line


def test_the_warm_up_compiles_once_without_a_cache_and_cleans_up(unmakeable, tmp_path, monkeypatch, capfd):
    from relaying.processes import python_command
    from serving import warm_up

    (tmp_path / "tiny_kernels.py").write_text(SOURCE)
    (temporary := tmp_path / "tmp").mkdir()
    at_exit = []
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(Path(__file__).parents[2])]))
    monkeypatch.setitem(sys.modules, "tiny_kernels", here := imported())
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.setattr(atexit, "register", at_exit.append)
    monkeypatch.setattr(warm_up, "_SHARES", [()])
    monkeypatch.setattr(warm_up, "run_parts", lambda *_: here.main())
    monkeypatch.setattr(warm_up, "python_command", lambda _: python_command("tiny_kernels"))

    warm_up.WarmUp().run(None)
    assert here.outer.stats.cache_hits, "it was compiled here too"
    assert capfd.readouterr().err.count("cannot be written") == 1
    assert list(temporary.rglob("*.kernel"))
    at_exit[-1]()
    assert not list(temporary.iterdir())
