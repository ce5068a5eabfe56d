"""A competitor's or a generator's file: where it is, its checksum, and the command that runs it."""

import shutil
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from spmoe.study.competitors import runner
from spmoe.study.config.settings import Config, competitor_entry, is_drawn
from spmoe.study.running.source import sha256

_SECONDS_TO_DRAW = 3600


@dataclass(frozen=True)
class Program:
    """A user's function, as the settings of a run describe it. `time_limit` is in seconds.

    Programs that differ in their `arguments` alone are equal, and so share a process.
    """

    name: str
    file: Path
    checksum: str
    time_limit: float
    function: str
    arguments: dict[str, Any] = field(compare=False)

    @classmethod
    def of(cls, config: Config, name: str) -> "Program":
        """A competitor's `fit`."""
        entry, checksum = competitor_entry(config, name), config["competitor_checksums"][name]
        file = Path(entry["file"]).expanduser().absolute()
        return cls(name, file, checksum, config["competitor_time_limit"], "fit", entry["with"])

    @classmethod
    def of_case(cls, config: Config, case: str) -> "Program":
        """A case's `draw`."""
        entry = config["cases"][case]
        file = Path(entry["draw"]).expanduser().absolute()
        return cls(file.name, file, entry["checksum"], _SECONDS_TO_DRAW, "draw", entry["with"])

    @property
    def is_in_r(self) -> bool:
        return self.file.suffix.lower() == ".r"

    @property
    def is_unchanged(self) -> bool:
        return self.file.is_file() and sha256(self.file) == self.checksum

    def command(self) -> list[str]:
        """Raises FileNotFoundError if the file needs R, and there is none."""
        if not self.is_in_r:
            # -P keeps the runner's folder off the path, and -u keeps the output in order.
            return [sys.executable, "-P", "-u", runner.__file__, str(self.file), self.function]
        if (rscript := shutil.which("Rscript")) is None:
            raise FileNotFoundError(
                f"{self.name} is written in R ({self.file.name}), and Rscript is not on the PATH. "
                "Install R, such as Debian's r-base-core or conda-forge's r-base."
            )
        script = str(Path(runner.__file__).with_suffix(".R"))
        return [rscript, script, str(self.file), self.function, *runner.KEYS[self.function]]


def with_checksums(config: Config) -> Config:
    """`config` with the checksum that each competitor's and generator's file has at this moment."""

    @cache
    def checksum(key: str, given: str) -> str:
        if not (file := Path(given).expanduser()).is_file():
            raise ValueError(
                f"{key} names {given}, and there is no such file. "
                f"Relative paths start from {Path.cwd()}."
            )
        return sha256(file)

    cases = dict(config["cases"])
    for name, entry in cases.items():
        if is_drawn(config, name):
            cases[name] = entry | {"checksum": checksum(f"cases.{entry['grid']}", entry["draw"])}
    checksums = {
        name: checksum(f"competitors.{name}", competitor_entry(config, name)["file"])
        for name in config["competitors"]
    }
    return config | {"cases": cases, "competitor_checksums": checksums}


def stored_file(given: str, checksum: str, results: Path) -> str:
    """The file that a run in `results` knew by the path `given`, unchanged since then.

    A relative path started from the run's working folder, which is this one or one above `results`.
    """
    places = [
        folder / Path(given).expanduser() for folder in (Path.cwd(), *results.resolve().parents)
    ]
    found = [file for file in places if file.is_file()]
    for file in found:
        if sha256(file) == checksum:
            return str(file)
    fault = "has been edited since the run" if found else "cannot be found"
    raise ValueError(f"its file {given} {fault}")
