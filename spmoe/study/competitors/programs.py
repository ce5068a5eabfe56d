"""A competitor's file: where it is, its checksum, and the command that runs it."""

import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from spmoe.study.competitors import runner
from spmoe.study.config.settings import Config
from spmoe.study.running.source import sha256


@dataclass(frozen=True)
class Program:
    """A competitor, as the settings of a run describe it. `time_limit` is in seconds."""

    name: str
    file: Path
    checksum: str
    time_limit: float

    @classmethod
    def of(cls, config: Config, name: str) -> "Program":
        file = Path(config["competitors"][name]).expanduser().absolute()
        checksum = config["competitor_checksums"][name]
        return cls(name, file, checksum, config["competitor_time_limit"])

    @property
    def is_unchanged(self) -> bool:
        return self.file.is_file() and sha256(self.file) == self.checksum

    def command(self) -> list[str]:
        """Raises FileNotFoundError if the file needs R, and there is none."""
        if self.file.suffix.lower() == ".py":
            # -P keeps the runner's folder off the path, and -u keeps the output in order.
            return [sys.executable, "-P", "-u", runner.__file__, str(self.file)]
        if (rscript := shutil.which("Rscript")) is None:
            raise FileNotFoundError(
                f"{self.name} is written in R ({self.file.name}), and Rscript is not on the PATH. "
                "Install R, such as Debian's r-base-core or conda-forge's r-base."
            )
        return [rscript, str(Path(runner.__file__).with_suffix(".R")), str(self.file)]


def with_checksums(config: Config) -> Config:
    """`config` with the checksum that each competitor's file has at this moment."""
    checksums = {}
    for name, given in config["competitors"].items():
        if not (file := Path(given).expanduser()).is_file():
            raise ValueError(
                f"competitors.{name} names {given}, and there is no such file. "
                f"Relative paths start from {Path.cwd()}."
            )
        checksums[name] = sha256(file)
    return config | {"competitor_checksums": checksums}


def stored_file(config: Config, name: str, results: Path) -> Path:
    """The file behind a competitor's rows in `results`, unchanged since they were made.

    A relative path started from the run's working folder, which is this one or one above `results`.
    """
    given = Path(config["competitors"][name]).expanduser()
    places = [folder / given for folder in (Path.cwd(), *results.resolve().parents)]
    found = [file for file in places if file.is_file()]
    for file in found:
        if sha256(file) == config["competitor_checksums"][name]:
            return file
    fault = "has been edited since the run" if found else "cannot be found"
    raise ValueError(f"{name} cannot be refitted: its file {given} {fault}.")
