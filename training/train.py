"""Trains a method and writes its model folder. Stop it at any time: the same command resumes."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import torch

from training.catalog import METHODS
from training.common import cli
from training.common.errors import UsageError
from training.common.model_folder import lineage, read_manifest, write_folder, write_variant
from training.method import Workspace
from training.trainer import distributed
from training.trainer.loop import Budget, train


def run_stages(args: argparse.Namespace, workspace: Workspace) -> None:
    method = METHODS[args.method]
    out = workspace.weights / args.method
    names = list(method.stages)
    if args.stage not in (None, *names):
        raise UsageError(f"{args.method} has no stage {args.stage!r}. Choose from: {', '.join(names)}.")
    if any(length is not None and not length > 0 for length in (args.minutes, args.steps)):
        raise UsageError("--minutes and --steps must be above zero.")
    start: Path | None = args.init or (out if args.stage not in (None, names[0]) else None)
    for name in [args.stage] if args.stage else names:
        stage = method.stages[name]
        run = args.runs / args.method / name
        if stage.variant and start != out:
            raise UsageError(f"Stage {name} adds to {out}, and must start from it. Leave out --init.")
        # A stage exports over the folder it began from, so a resumed one needs the earlier history on record.
        record = run / "history.json"
        with distributed.main_process_first():
            if not record.exists():
                run.mkdir(parents=True, exist_ok=True)
                record.write_text(json.dumps(read_manifest(start)["training"] if start else []))
            torch.manual_seed(args.seed)
            recipe = stage.recipe(workspace, start)
        budget = Budget(minutes=args.minutes) if args.minutes else Budget(steps=args.steps or stage.steps)
        spent = train(recipe, run, budget, args.seed, args.bf16)
        if budget.progress(spent) < 1:
            if distributed.is_main_process():
                print(f"Stopped at {budget.progress(spent):.0%} of stage {name}. Run the same command to resume.")
            return
        if distributed.is_main_process():
            state, description = method.export(recipe.finished())
            history = [
                *json.loads(record.read_text()),
                {"stage": name, "steps": spent.steps, "minutes": round(spent.seconds / 60, 1)},
            ]
            if stage.variant:
                write_variant(out, stage.variant, state, history)
            else:
                description |= lineage(start, description.get("vocabulary"))
                write_folder(out, state, {"architecture": args.method, **description, "training": history})
            print(f"Wrote {out}.")
        distributed.barrier()
        start = out


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    with distributed.process_group(workspace.device) as device:
        run_stages(args, replace(workspace, device=device))


if __name__ == "__main__":
    flags = cli.training_parser(__doc__)
    flags.add_argument("method", choices=METHODS)
    flags.add_argument("--stage", help="run this stage alone")
    length = flags.add_mutually_exclusive_group()
    length.add_argument("--minutes", type=float, help="per stage, in place of the method's own number of steps")
    length.add_argument("--steps", type=int, help="per stage")
    flags.add_argument("--init", type=Path, help="a model folder to fine-tune")
    cli.run(flags, main)
