"""`spmoe compile`: build every kernel now, so that no fit waits for one."""

import click

from spmoe.cli.progress import progress
from spmoe.model.compiling import PARTS, compile_part
from spmoe.model.kernels.cache_folder import (
    VARIABLE,
    mark_complete,
    preferred_folder,
    preferred_root,
)
from spmoe.model.kernels.jit import JIT_DISABLED
from spmoe.model.threads import available_cores
from spmoe.study.running.parallel import parallel_map


@click.command()
@click.option("--cores", type=click.IntRange(min=1), help="Cores to use.  [default: all]")
def compile(cores: int | None) -> None:
    """Compile every kernel for this kind of CPU, so that no fit has to.

    The machine code goes to the folder that SPMOE_CACHE_DIR names, or else to your cache folder.
    That folder may then be copied, shared or made read-only. What it already has is kept.
    """
    if JIT_DISABLED:
        raise ValueError("NUMBA_DISABLE_JIT turns the compiler off. Unset it, and run this again.")
    if (folder := preferred_folder()) is None:
        raise ValueError(
            f"{preferred_root()} cannot be written. Name a folder that can in {VARIABLE}."
        )
    with progress("Compiling", len(PARTS)) as step:
        workers = cores or available_cores()
        parallel_map(compile_part, range(len(PARTS)), workers, uses_kernels=False, progress=step)
    mark_complete(folder)
    click.echo(f"Every kernel is compiled, in {folder}")
