"""Running the command line as a process; the `cli` fixture is quicker where that does not matter."""

import subprocess
import sys


def urbanlas(*arguments, **options):
    """Run `urbanlas` as a process of its own."""
    command = [sys.executable, "-m", "urbanlas", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)
