"""The default run on one core and on two. Overhead is time outside the jobs' own work."""

import filecmp
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Request, Row, duration

_WORKED = re.compile(r"Worked for ([\d.]+) s after imports")


def measure(request: Request) -> Iterator[Row]:
    quick = request.quick
    with tempfile.TemporaryDirectory() as folder:
        serial = 0.0
        for cores in (1, 2):
            results = Path(folder, str(cores), "results")
            simulations = _run(results.parent, cores, quick, "--until", "fit_block")
            whole = simulations + _run(results.parent, cores, quick)
            serial = serial or simulations
            logs = "".join(log.read_text() for log in results.rglob("*.log"))
            worked = sum(map(float, _WORKED.findall(logs)))
            blocks = [path.relative_to(results) for path in results.rglob("replications/*/*.csv")]
            same = filecmp.cmpfiles(results, Path(folder, "1", "results"), blocks, shallow=False)[0]
            yield {
                "Cores": str(cores),
                "Whole run": duration(whole),
                "Simulations": duration(simulations),
                "Speed-up": f"{serial / simulations:.2f}",
                # With two cores jobs overlap, and their times no longer add up to the run's.
                "Overhead": f"{1 - worked / whole:.0%}" if cores == 1 else "",
                "Files as on one core": f"{len(same)} of {len(blocks)}" if cores > 1 else "",
            }


def _run(folder: Path, cores: int, quick: bool, *options: str) -> float:
    command = [sys.executable, "-m", "spmoe", "reproduce", f"--directory={folder}"]
    command += [f"--cores={cores}", *(["--quick"] if quick else []), "--", *options]
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started
