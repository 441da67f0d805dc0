"""The code behind scripts/validate and scripts/benchmark, and the makers of the built-in data."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


class ScriptError(Exception):
    """Something that the user must mend; it is printed without a traceback."""
