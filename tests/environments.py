"""New virtual environments. uv fills one in seconds, where pip takes minutes."""

import subprocess
import sys


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *map(str, arguments)], check=True)


def new_environment(folder, *requirements):
    """Return the Python of an environment that has only what `pip install` is given."""
    uv("venv", "--python", sys.executable, folder)
    uv("pip", "install", "--python", folder / "bin/python", *requirements)
    return folder / "bin/python"
