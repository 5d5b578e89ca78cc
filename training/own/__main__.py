"""Trains a tokenizer and a generator on a folder of pictures, whose subfolders are classes.

Stop it at any time: the same command resumes.
"""

import argparse
import math
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from training.common import cli
from training.common.errors import UsageError
from training.common.model_folder import read_manifest, write_folder
from training.method import Workspace
from training.methods.grit_vq import GritVq
from training.own.collection import NOTES, SKIPPED, listing, store
from training.own.recipes import PRESETS, OwnGeneratorRecipe, OwnTokenizerRecipe
from training.own.runs import STORED, Runs
from training.trainer import distributed
from training.trainer.loop import Budget, Recipe, Spent, train

TOKENIZER = "tokenizer"
PROGRESS_SECONDS = 10
SKIPS_SHOWN = 20
FINE_TUNED = "It was fine-tuned from Smalti's `maskgit` and `grit-vq` (CC BY 4.0), whose credits apply to it too.\n"


def say(text: str) -> None:
    if distributed.is_main_process():
        print(text, flush=True)


def writer_of(folder: Path) -> str | None:
    """The run that wrote a model folder."""
    return read_manifest(folder).get("run") if (folder / "manifest.json").is_file() else None


def check(args: argparse.Namespace, run: str, earlier: str | None = None) -> None:
    if not 0 < args.minutes < math.inf:
        raise UsageError("--minutes must be above zero.")
    occupied = args.out.exists() and (args.out.is_file() or any(args.out.iterdir()))
    if occupied and writer_of(args.out) not in (run, earlier or run):
        raise UsageError(f"{args.out} holds something that this run did not write. Name another --out.")


def prepare(args: argparse.Namespace, files: list[Path], workspace: Workspace) -> None:
    skipped = workspace.data / "faces" / SKIPPED
    with distributed.main_process_first():
        if not skipped.exists():
            store(args.pictures, files, args.size, skipped.parent)
    lines = skipped.read_text("utf-8").splitlines()
    learnt = workspace.train
    say(f"Training on {len(learnt.faces):,} pictures. Classes: {', '.join(learnt.faces.attributes[0]['values'])}.")
    if (notes := skipped.with_name(NOTES)).exists():
        for line in notes.read_text("utf-8").splitlines():
            say(line)
    for line in lines[:SKIPS_SHOWN]:
        say(f"Skipped {line}")
    if len(lines) > SKIPS_SHOWN:
        say(f"All {len(lines):,} skipped files and folders are listed in {skipped}.")


def progress_line(name: str, budget: Budget) -> Callable[[Spent, float], None]:
    shown = -math.inf

    def show(spent: Spent, loss: float) -> None:
        nonlocal shown
        if time.monotonic() - shown > PROGRESS_SECONDS:
            shown = time.monotonic()
            left = max(0, budget.minutes - spent.seconds / 60)
            done = min(1, budget.progress(spent))
            say(f"{name}: {done:.0%}, step {spent.steps}, loss {loss:.3f}, {left:.1f} min left")

    return show


def run_stage(args: argparse.Namespace, name: str, recipe: Recipe, place: Path, out: Path, **about: Any) -> None:
    """Takes half of the budget, and writes the stage's model folder."""
    budget = Budget(minutes=args.minutes / 2)
    say(f"Sample sheets of the {name} go to {place / 'sheet.png'}.")
    spent = train(recipe, place, budget, args.seed, args.bf16, progress_line(name, budget), quiet=True)
    if budget.progress(spent) < 1:
        say(f"Stopped at {budget.progress(spent):.0%} of the {name}. Run the same command to resume.")
        raise SystemExit(1)
    if distributed.is_main_process():
        model: Any = recipe.finished()
        state, description = model.export()
        history = [{"stage": name, "steps": spent.steps, "minutes": round(spent.seconds / 60, 1)}]
        write_folder(out, state, {**description, **about, "license": args.license, "training": history})
    distributed.barrier()


def publish(args: argparse.Namespace, finished: Path) -> None:
    if (writer := writer_of(args.out)) not in (None, writer_of(finished)):
        kept = finished.with_name(f"replaced-{writer}")
        shutil.copytree(args.out, kept, dirs_exist_ok=True)
        say(f"The model that was in {args.out} is kept in {kept}.")
    shutil.copytree(finished, args.out, dirs_exist_ok=True)
    if not (card := args.out / "README.md").exists():
        about = f"A Smalti generator of {args.size} px pictures, with its tokenizer. Licence: {args.license}.\n"
        card.write_text(f"# {args.out.resolve().name}\n\n{about}{FINE_TUNED * args.fine_tune}", "utf-8")
    say(f'Wrote {args.out}. Open it in the studio under "Models", or serve it and pass its URL to loadGenerator.')


def main(args: argparse.Namespace, given: Workspace) -> None:
    files = listing(args.pictures, args.out, args.runs)
    runs = Runs(args, files)
    check(args, runs.current.name, runs.earlier.name)
    bundled = given.weights if args.fine_tune else None
    with distributed.process_group(given.device) as device:
        with distributed.main_process_first():
            run = runs.choose()
        if run != runs.earlier and (runs.earlier / STORED / SKIPPED).exists():
            say(f"{runs.earlier} read these files differently. It is left as it is, and {run} takes its place.")
        finished = run / "model"
        workspace = Workspace(run / "data", given.weights, device)
        prepare(args, files, workspace)
        torch.manual_seed(args.seed)
        first = OwnTokenizerRecipe(workspace, args.size, bundled)
        run_stage(args, "tokenizer", first, run / "tokenizer", finished / TOKENIZER, architecture="grit-vq")
        tokenizer = GritVq.load(workspace, finished / TOKENIZER)
        say("Encoding the pictures.")
        torch.manual_seed(args.seed)
        with distributed.main_process_first():
            second = OwnGeneratorRecipe(workspace, args.size, bundled, tokenizer)
        # A longer budget trains the tokenizer on, and the generator must then start afresh.
        place = run / f"generator-{tokenizer.vocabulary()[:8]}"
        run_stage(args, "generator", second, place, finished, architecture="maskgit", tokenizer=TOKENIZER, run=run.name)
        if distributed.is_main_process():
            publish(args, finished)


if __name__ == "__main__":
    flags = cli.training_parser(__doc__, data=False)
    flags.prog = "python -m training.own"
    flags.add_argument("pictures", type=Path, help="the folder to learn from")
    flags.add_argument("--out", type=Path, required=True, help="the model folder to write")
    flags.add_argument("--minutes", type=float, required=True, help="of training, shared between the two networks")
    flags.add_argument("--size", type=int, choices=PRESETS, default=64, help="in pixels; above 64 wants a GPU")
    flags.add_argument("--fine-tune", action="store_true", help="start from the bundled pair, and keep its widths")
    flags.add_argument("--license", default="NOASSERTION", help="an SPDX identifier for the manifest")
    cli.run(flags, main)
