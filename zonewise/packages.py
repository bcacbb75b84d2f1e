"""Making sure that our generically named packages are the ones imported, whatever the working folder holds."""

import importlib.util
import sys
from pathlib import Path

_ROOT = Path(__file__).parent.parent
_PACKAGES = ("relaying", "data_gen", "models", "evaluation", "serving")


def _is_ours(name: str) -> bool:
    spec = importlib.util.find_spec(name)
    return bool(spec and spec.origin and Path(spec.origin).parent.resolve() == (_ROOT / name).resolve())


def put_packages_first() -> None:
    """If a `models.py` or the like hides one of our packages, put our folder ahead of it. Workers inherit that."""
    for name in _PACKAGES:
        if _is_ours(name):
            continue
        if name in sys.modules:
            raise ImportError(
                f"zonewise has a package named {name}, but {sys.modules[name]!r} was imported under that name. "
                "Rename that module, or run the zonewise command, which is not affected."
            )
        sys.path.insert(0, str(_ROOT))
