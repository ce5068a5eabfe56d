"""Fitting a block of replications, and storing it."""

from functools import partial
from pathlib import Path

from spmoe.study.config.settings import Config, paper_methods, with_only
from spmoe.study.running.parallel import parallel_map
from spmoe.study.simulation.block_plan import Block, fingerprint
from spmoe.study.simulation.blocks import block_keys, write_block, write_details
from spmoe.study.simulation.replication import fit_replication


def fit_block(
    config: Config, block: Block, code: str, workers: int = 1, part: tuple[int, int] = (0, 1)
) -> None:
    """Write the block's two files under `config["results"]`. `part` is `parallel_map`'s."""
    config = with_only(config, paper_methods(config) if block.method is None else [block.method])
    fit, keys = partial(fit_replication, config, details=True), block_keys(config, block)
    fitted = parallel_map(fit, keys, workers, uses_kernels=bool(config["methods"]), part=part)
    rows, stamp = [row for rows in fitted for row in rows], fingerprint(config, block.case, code)
    # The details come first, so that a block whose own file is current is whole.
    write_details(rows, stamp, Path(config["results"], block.details_file))
    write_block(rows, stamp, Path(config["results"], block.file))
