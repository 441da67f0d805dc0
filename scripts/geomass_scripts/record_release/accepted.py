"""The options and settings that a program accepts, each with a value of the right type.

A probe lacks an argument, or names a result that exists. The program complains of that only after it has parsed
the rest, so this complaint shows that the rest was understood, and nothing is computed.
"""

import itertools
import re
import subprocess
import tempfile
from pathlib import Path

from .. import ScriptError, program

_OPTION_VALUES = ["", "1", "2003-01-01", "2003-01-01 2004-01-01", "1,1"]
_SETTING_VALUES = ["true", "0.5", "1", '"1901-1990"', "2003-01-01", "{}"]
_LISTS = [f"[{value}]" for value in [*_SETTING_VALUES, "[1]"]] + ["[1, 2, 3, 4]", "[2003-01-01, 2004-01-01]"]
# The manual's tables cannot give a whole value for lists of tables, nor for tables whose names the user chooses.
_TABLES = {
    "withheld": '[{file = "a", variable = "tws", column = "b", name = "c", scale = 1, latitude = 1, longitude = 1}]',
    "stores": '{lake = {file = "a", variable = "b", outline = "c", feature = "d", relative_sigma = 0.5}}',
}


def _complaint(*arguments: object) -> str:
    words = [str(word) for word in [program.binary(), *arguments]]
    return subprocess.run(words, capture_output=True, text=True, check=False).stderr


def options() -> list[str]:
    """A command line for each option of each command, and for each of its named values."""
    listed = program.tool("--help").partition("Commands:")[2].partition("\n\n")[0]
    lines = []
    for command in re.findall(r"^  (?!help)(\w+)", listed, re.MULTILINE):
        for entry in re.split(r"\n +(?=-\w, |--\w[\w-]*(?: <|  |\n))", program.tool(command, "--help"))[1:]:
            names = re.findall(r"--?[\w-]+", re.split(r" <|  |\n", entry)[0])
            for name in [] if "--help" in names else names:
                words = _expected_words(_complaint(command, f"{name}=?"))
                probes = [f"{command} {name} {value}".strip() for value in words or _OPTION_VALUES]
                parsed = [line for line in probes if "arguments were not provided" in _complaint(*line.split())]
                if not parsed:
                    raise ScriptError(f"none of the trial values suits {command} {name}")
                lines += parsed if words else parsed[:1]
    return lines


def _expected_words(complaint: str) -> list[str]:
    """The words that the program offers in place of one that it does not know."""
    listed = re.findall(r"[\w-]+", complaint.partition("[possible values:")[2].partition("]")[0])
    return listed or re.findall(r"`([^`]+)`", complaint.partition("expected")[2].partition(", found")[0])


def settings(job: str, manual: Path) -> list[str]:
    """`KEY=VALUE` for each key in the manual's tables, and for each word that it takes."""
    found = []
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch) / "job.toml"
        config.touch()
        config.with_suffix(".nc").touch()
        for key, row in (_rows(manual / f"{job}.md") | _rows(manual / "settings.md")).items():
            if key in _TABLES or key.partition(".")[0] not in _TABLES:
                found += _values(job, config, key, row)
    return found


def _rows(page: Path) -> dict[str, str]:
    section = page.read_text().partition("\n## Settings")[2].partition("\n## ")[0]
    rows = re.findall(r"^\|([^|]*)\|(.*)", section, re.MULTILINE)
    return {key: rest for keys, rest in rows for key in re.findall(r"`([^`]+)`", keys)}


def _values(job: str, config: Path, key: str, row: str) -> list[str]:
    def complaint(value: str) -> str:
        return _complaint(job, config, "--set", f"{key}={value}")

    def parses(value: str) -> bool:
        return "the file exists" in complaint(value)

    shown = [value for value in re.findall(r"`([^`]+)`", row) if re.match(r'["\[\d]|true$|false$', value)]
    for shape in ('"{}"', '["{}"]'):
        shown += [shape.format(word) for word in _expected_words(complaint(shape.format("?")))]
    trials = filter(parses, [_TABLES[key]] if key in _TABLES else _SETTING_VALUES + _LISTS)
    values = dict.fromkeys([*filter(parses, dict.fromkeys(shown)), *itertools.islice(trials, 1)])
    if not values:
        raise ScriptError(f"none of the trial values suits {key} of {job}")
    return [f"{key}={value}" for value in values]
