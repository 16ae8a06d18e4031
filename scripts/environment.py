"""The private environment that `scripts/run` and `scripts/test` set up on first use."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(extra: str = "") -> None:
    """Install the project, with an `extra` if named, unless the same was installed here before."""
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before anything has checked the version)
        sys.exit("urbanlas needs Python 3.11 or newer; this is " + sys.version.split()[0] + ".")
    wanted = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamps = [FOLDER / f"installed-{name}" for name in {"base", extra or "base"}]
    if PYTHON.exists() and all(stamp.exists() and stamp.read_text() == wanted for stamp in stamps):
        return
    print(f"Setting up {FOLDER}. This takes a minute or two, once.", file=sys.stderr)
    try:
        if not PYTHON.exists() or not any(FOLDER.glob("installed-*")):
            venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
        target = f".[{extra}]" if extra else "."
        command = [str(PYTHON), "-m", "pip", "install", "--disable-pip-version-check", "-q", "-e", target]
        subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True, errors="replace")
    except (OSError, subprocess.CalledProcessError) as error:
        details = getattr(error, "stderr", None) or error
        sys.exit(f"{details}\nThe set-up failed. It needs Python's venv module, pip and a network.")
    for stamp in stamps:
        stamp.write_text(wanted)


def run_module(module: str, arguments: "list[str]") -> NoReturn:
    """Run `python -m module` in the environment, and exit as it does."""
    # -P keeps a folder named like a package, in the user's working folder, from being imported.
    command = [str(PYTHON), "-P", "-m", module, *arguments]
    if os.name != "nt":
        os.execv(PYTHON, command)  # The same process, so that signals reach the program itself.
    sys.exit(subprocess.call(command))
