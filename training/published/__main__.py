"""Writes seeded checkpoints, each with the outputs that the engine must match.

SMALTI_CASES=ddpm-256,taesd writes only those.
"""

import argparse
import json
import os
import shutil
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import diffusers
import safetensors.torch
import torch
import transformers

from training.common import cli
from training.common.errors import UsageError
from training.method import Workspace
from training.published import cases, clip_texts, loras, pickles, reference, schedulers, seeded
from training.published.flux import cases as flux_cases
from training.published.flux import folders as flux_folders
from training.published.flux import reference as flux_reference
from training.published.stable_diffusion import cases as sd_cases
from training.published.stable_diffusion import folders as sd_folders
from training.published.stable_diffusion import reference as sd_reference

# Is given the folder that holds all the cases.
Writer = Callable[[Path], None]

# What the tests need beside the tiny cases. These are written last, and may read the cases' folders.
EXTRAS: dict[str, Writer] = {
    "pickles": pickles.write_copies,
    "schedulers": schedulers.write_runs,
    "clip-texts": clip_texts.write_texts,
    "loras": loras.write_loras,
}


def save_expected(outputs: reference.Tensors, folder: Path) -> None:
    tensors = {key: value.float().contiguous() for key, value in outputs.items()}
    safetensors.torch.save_file(tensors, folder / "expected.safetensors")


def write_case(name: str, case: cases.Case, out: Path) -> None:
    shutil.rmtree(folder := out / name, ignore_errors=True)
    seeded.save(model := seeded.build(case), case, folder)
    if case.quantize:
        seeded.quantise(model, case.quantize)
    save_expected(reference.expected(model, case.picture, case.runs), folder)


def write_stable_diffusion(name: str, case: sd_cases.Case, out: Path) -> None:
    shutil.rmtree(folder := out / name, ignore_errors=True)
    sd_folders.write(case, folder)
    save_expected(sd_reference.expected(folder, case), folder)


def write_flux(name: str, case: flux_cases.Case, out: Path) -> None:
    shutil.rmtree(folder := out / name, ignore_errors=True)
    flux_folders.write(case, folder)
    save_expected(flux_reference.expected(folder, case), folder)


def chosen(writers: dict[str, Writer]) -> list[Writer]:
    names = os.environ["SMALTI_CASES"].split(",") if os.environ.get("SMALTI_CASES") else list(writers)
    if unknown := [name for name in names if name not in writers]:
        raise UsageError(f"SMALTI_CASES names {', '.join(unknown)}. Choose from {', '.join(writers)}.")
    return [write for name, write in writers.items() if name in names]


@torch.no_grad()
def main(args: argparse.Namespace, _: Workspace) -> None:
    warnings.simplefilter("ignore", FutureWarning)  # Pipelines warn of each published setting that they correct.
    warnings.filterwarnings("ignore", "Already found a `peft_config`")  # A second LoRA, which is meant.
    for logging in diffusers.utils.logging, transformers.utils.logging:
        logging.disable_progress_bar()
        logging.set_verbosity_error()

    others = cases.FULL if args.full else cases.TINY
    family = sd_cases.FULL if args.full else sd_cases.TINY
    kleins = flux_cases.FULL if args.full else flux_cases.TINY
    writers: dict[str, Writer] = {
        **{name: partial(write_case, name, case) for name, case in others.items()},
        **{name: partial(write_stable_diffusion, name, case) for name, case in family.items()},
        **{name: partial(write_flux, name, case) for name, case in kleins.items()},
        **({} if args.full else EXTRAS),
    }
    for write in chosen(writers):
        write(args.out)

    given = {"texts": reference.TEXTS, "time": reference.TIME, "label": reference.LABEL}
    listed = {
        "cases": [
            {"name": name, "quantize": case.quantize, "runs": case.runs, **given} for name, case in others.items()
        ],
        "stableDiffusion": [
            {"name": name, "runs": case.runs, "alone": case.alone, "time": reference.TIME}
            for name, case in family.items()
        ],
        "flux": [{"name": name, "runs": case.runs, "ggufs": list(case.ggufs)} for name, case in kleins.items()],
    }
    (args.out / "cases.json").write_text(json.dumps(listed))


if __name__ == "__main__":
    flags = cli.parser(__doc__, data=False)
    flags.prog = "python -m training.published"
    flags.add_argument("out", type=Path, help="gets a folder for each")
    flags.add_argument("--full", action="store_true", help="at the published sizes, which take 40 GB")
    cli.run(flags, main)
