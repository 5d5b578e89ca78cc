"""Flags and error reporting that the commands share."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import torch

from training.common.errors import UsageError
from training.method import Workspace


def parser(description: str | None, data: bool = True) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    best = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    flags.set_defaults(data=Path("data"))
    if data:
        flags.add_argument("--data", type=Path, help="holds faces/ and flowers/")
    flags.add_argument("--weights", type=Path, default=Path("public/weights"), help="holds the model folders")
    flags.add_argument("--device", default=best, help="cpu, cuda or mps")
    return flags


def training_parser(description: str | None, data: bool = True) -> argparse.ArgumentParser:
    flags = parser(description, data)
    flags.add_argument("--runs", type=Path, default=Path("runs"), help="holds checkpoints, logs and sample sheets")
    flags.add_argument("--seed", type=int, default=0, help="of initial weights and batches")
    flags.add_argument("--bf16", action="store_true", help="mixed precision, for hardware that has bfloat16")
    return flags


def evaluation_parser(description: str | None) -> argparse.ArgumentParser:
    flags = parser(description)
    flags.add_argument("--count", type=int, default=256, help="pictures to generate")
    flags.add_argument("--runs", type=Path, default=Path("runs"), help="holds sample sheets and drawn grids")
    flags.add_argument(
        "--reuse", action="store_true", help="keep drawn grids, and reuse those of the same weights and options"
    )
    return flags


def run(flags: argparse.ArgumentParser, command: Callable[[argparse.Namespace, Workspace], None]) -> None:
    args = flags.parse_args()
    torch.set_flush_denormal(True)  # The far tail of a softmax would otherwise slow a CPU several times.
    try:
        command(args, Workspace(args.data, args.weights, torch.device(args.device)))
    except UsageError as error:
        sys.exit(f"error: {error}")
