"""Writes seeded checkpoints, each with the outputs that the engine must match."""

import argparse
import json
import shutil
from pathlib import Path

import safetensors.torch
import torch

from training.common import cli
from training.method import Workspace
from training.published import pickles, reference, seeded
from training.published.cases import FULL, TINY


@torch.no_grad()
def main(args: argparse.Namespace, _: Workspace) -> None:
    cases = FULL if args.full else TINY
    for name, case in cases.items():
        shutil.rmtree(folder := args.out / name, ignore_errors=True)
        seeded.save(model := seeded.build(case), case, folder)
        if case.quantize:
            seeded.quantise(model, case.quantize)
        outputs = reference.expected(model, case.picture, case.runs)
        tensors = {key: value.float().contiguous() for key, value in outputs.items()}
        safetensors.torch.save_file(tensors, folder / "expected.safetensors")
    given = {"texts": reference.TEXTS, "time": reference.TIME, "label": reference.LABEL}
    listed = [{"name": name, "quantize": case.quantize, "runs": case.runs, **given} for name, case in cases.items()]
    (args.out / "cases.json").write_text(json.dumps(listed))
    if not args.full:
        pickles.write_copies(args.out)


if __name__ == "__main__":
    flags = cli.parser(__doc__, data=False)
    flags.prog = "python -m training.published"
    flags.add_argument("out", type=Path, help="gets a folder for each")
    flags.add_argument("--full", action="store_true", help="at the published sizes, which take 9 GB")
    cli.run(flags, main)
