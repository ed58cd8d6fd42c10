"""Set MixLOO up in .venv, then open the dashboard or run the tests. Needs only Python.

python start.py [options of `mixloo app`]
python start.py test [options of pytest]
"""

from __future__ import annotations  # an older Python must get as far as the message

import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST, NEWEST = (3, 11), (3, 14)
WORKING = (
    f"MixLOO works on the standard 64-bit builds of Python 3.{OLDEST[1]} to 3.{NEWEST[1]}. "
    f"Start it with one of those, as in: python3.{NEWEST[1]} start.py"
)


def unsuitable(version: tuple[int, ...]) -> str | None:
    """Why this Python cannot install the pinned dependencies without a compiler, if it cannot."""
    usual = sys.implementation.name == "cpython" and not sysconfig.get_config_var("Py_GIL_DISABLED")
    if usual and OLDEST <= version <= NEWEST:
        return None
    return (
        f"Some dependencies have no wheels for this Python ({version[0]}.{version[1]}). {WORKING}"
    )


def python(*arguments: str) -> int:
    """Run the environment's Python in the checkout, and return its exit status."""
    return subprocess.call([PYTHON, *arguments], cwd=ROOT)


def install(requirements: str) -> None:
    """Install a requirements file and MixLOO itself, unless neither has changed since."""
    stamp = ENVIRONMENT / f"{requirements}.installed"
    names = (requirements, "requirements.txt", "pyproject.toml")
    sources = b"".join((ROOT / name).read_bytes() for name in names)
    wanted = hashlib.sha256(sources).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    if not PYTHON.exists() and (refusal := unsuitable(sys.version_info[:2])):
        sys.exit(refusal)
    print(f"Installing {requirements} into {ENVIRONMENT.name}; this happens once.", flush=True)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = ("-m", "pip", "install", "--quiet")
    if python(*pip, "--only-binary=:all:", "-r", requirements) or python(
        *pip, "--no-deps", "-e", "."
    ):
        sys.exit(
            f"The installation failed: see pip's message above. If it found no wheel: {WORKING}"
        )
    python("-m", "compileall", "-q", "mixloo_core", "pages")  # as pip does for a wheel
    stamp.write_text(wanted)


def test(arguments: list[str]) -> int:
    """Run pytest, with Playwright's own Chromium if the machine has none."""
    install("requirements-dev.txt")
    if not any(map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))):
        python("-m", "playwright", "install", "chromium")
    return python("-m", "pytest", *arguments)


def app(arguments: list[str]) -> int:
    """Open the dashboard."""
    install("requirements.txt")
    return python("-m", "mixloo_core", "app", *arguments)


if __name__ == "__main__":
    try:
        sys.exit(test(sys.argv[2:]) if sys.argv[1:2] == ["test"] else app(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
