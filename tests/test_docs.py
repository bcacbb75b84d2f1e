"""The commands in the README and the manual work: each page's `sh` blocks run in order, in an empty folder."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# A page starts the service as a reader would, in a terminal of its own. Here it goes to the background.
_PREAMBLE = """
set -euo pipefail
curl() { command curl --fail-with-body --silent --show-error --noproxy '*' "$@"; }
server=
stop() { if [ -n "$server" ]; then kill "$server"; wait "$server" || true; server=; fi; }
trap stop EXIT
serve() {
    stop
    zonewise serve "$@" --port PORT &
    server=$!
    until curl http://127.0.0.1:PORT/readyz >/dev/null 2>&1; do kill -0 "$server"; sleep 0.3; done
}
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def run(command, folder):
    """The output. Whatever the command started ends with it."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
    environment = os.environ | {"PATH": path, "ZONEWISE_HOME": ""}
    with subprocess.Popen(command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, **options) as process:
        try:
            output = process.communicate(timeout=900)[0]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, output[-4000:]
    return output


@pytest.mark.skipif(sys.platform == "win32", reason="the blocks are written for a POSIX shell")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_shell_blocks_run(page, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = str(spare.getsockname()[1])
    script = re.sub(r"(?m)^zonewise serve\b([^#&\n]*).*$", r"serve\1", "".join(blocks(page, "sh")))
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    # Users keep modules with the same names as our packages.
    (tmp_path / "models.py").write_text("raise SystemExit('the wrong models was imported')")
    output = run(["bash", "-c", _PREAMBLE.replace("PORT", port) + script.replace(":8021", f":{port}")], tmp_path)
    assert "Traceback" not in output


@pytest.mark.skipif(sys.platform == "win32", reason="stops its processes as a POSIX group")
def test_python_examples_run(tmp_path):
    (tmp_path / "models.py").write_text("raise SystemExit('the wrong models was imported')")
    (tmp_path / "example.py").write_text("".join(blocks(ROOT / "docs/python.md", "python")), encoding="utf-8")
    assert "fault" in run([sys.executable, "example.py"], tmp_path)
    assert (tmp_path / "report.html").is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?ms)^```.*?^```$", "", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
