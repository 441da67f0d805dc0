"""Installs what a script lacks. Python packages go into the checkout's own .venv, at pinned versions."""

import importlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from . import ROOT, ScriptError

VENV = ROOT / ".venv"
_CONSTRAINTS = ROOT / "scripts/constraints.txt"
_VENV_PACKAGES = sysconfig.get_path("purelib", "venv", {"base": str(VENV)})


def run_step(*command: str | Path) -> None:
    """Runs a step of the set-up. Its output goes to stderr, which leaves stdout to the figures."""
    words = [str(word) for word in command]
    print("+", *words, file=sys.stderr)
    if not shutil.which(words[0]):
        raise ScriptError(f"{words[0]} is needed, but is not on the PATH")
    if subprocess.run(words, cwd=ROOT, stdout=sys.stderr, check=False).returncode:
        raise ScriptError(f"this step failed: {' '.join(words)}")


def python_packages(**requirement_by_module: str) -> None:
    """Makes modules importable, here and in child processes: `python_packages(yaml="PyYAML")`."""
    _use_venv()
    missing = [name for module, name in requirement_by_module.items() if not importlib.util.find_spec(module)]
    if not missing:
        return
    pinned = re.findall(r"^([\w.-]+)==", _CONSTRAINTS.read_text().lower(), re.MULTILINE)
    for requirement in missing:
        if re.split("[<>=]", requirement.lower())[0] not in pinned:
            raise ScriptError(f"{_CONSTRAINTS} gives no version for {requirement}")
    if not (VENV / "bin/pip").exists() or not Path(_VENV_PACKAGES).exists():
        if not importlib.util.find_spec("ensurepip"):
            system_packages("python3-venv")
        run_step(sys.executable, "-m", "venv", "--system-site-packages", VENV)
    run_step(VENV / "bin/python", "-m", "pip", "install", "--quiet", "--constraint", _CONSTRAINTS, *missing)
    _use_venv()


def system_packages(*names: str) -> None:
    """Installs the Debian packages that are absent. It asks before it uses sudo."""
    if not shutil.which("dpkg-query"):
        print(f"not a Debian system: assuming the equivalent of {' '.join(names)}", file=sys.stderr)
        return
    run_step(ROOT / "scripts/setup", "packages", *names)


def _use_venv() -> None:
    if Path(_VENV_PACKAGES).exists() and _VENV_PACKAGES not in sys.path:
        sys.path.insert(0, _VENV_PACKAGES)
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [_VENV_PACKAGES, os.environ.get("PYTHONPATH")]))
    if str(VENV / "bin") not in os.get_exec_path():
        os.environ["PATH"] += f"{os.pathsep}{VENV / 'bin'}"
    importlib.invalidate_caches()
