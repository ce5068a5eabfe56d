"""Run the command line as `python -m spmoe`."""

from spmoe.cli import main

if __name__ == "__main__":
    main(prog_name="spmoe")
