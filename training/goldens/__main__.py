"""The command line of `python -m training.goldens`."""

from pathlib import Path

from training import goldens
from training.common import cli

if __name__ == "__main__":
    flags = cli.parser(goldens.__doc__)
    flags.prog = "python -m training.goldens"
    flags.add_argument("--out", type=Path, default=Path("tests/goldens.json"), help="the file to write")
    cli.run(flags, goldens.main)
