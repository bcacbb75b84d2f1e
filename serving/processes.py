"""Helper processes."""

import sys
from pathlib import Path


def python_command(module: str, *arguments: str) -> list[str]:
    """Runs `module.main()`. With -P, a `models.py` in the working folder cannot stand in for ours."""
    start = f"import sys; sys.path.append(sys.argv.pop(1)); from {module} import main; main()"
    return [sys.executable, "-P", "-c", start, str(Path(__file__).parents[1]), *arguments]
