"""Chooses among a generator's settings on the validation split, which leaves the test split to score the choice.

The first setting of each list is the one in use. Another replaces it only if its KID is lower by two standard errors.
"""

import argparse
import json
from typing import Any

import torch

from training.catalog import configured
from training.common import cli
from training.judging.evaluator import Evaluator
from training.judging.metrics import kid, kid_difference
from training.method import Workspace

CANDIDATES: dict[str, list[dict[str, Any]]] = {
    # The preset `quality`, which may take up to 22 calls.
    "maskgit": [
        {"steps": 8, "zigzag": True},
        {"steps": 8, "zigzag": True, "momentum": True},
        {"steps": 22},
        {"steps": 22, "momentum": True},
    ],
    "lpd": [{"repulsion": repulsion} for repulsion in (2, 0, 1, 3)],
    "dit": [{}, {"cache": False, "steps": 7}],
    "bld": [{}, {"posterior": "mixed"}],
}


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    drawn = args.runs / "drawn" if args.reuse else None
    for model, candidates in CANDIDATES.items():
        settings = [configured(workspace, workspace.weights / model, given) for given in candidates]
        evaluator = Evaluator(workspace, settings[0][0].tokenizer, args.count, drawn, choosing=True)
        samples = [evaluator.sample(generator, options) for generator, options in settings]
        for given, sample in zip(candidates, samples, strict=True):
            own = kid(sample, evaluator.reconstructions)
            difference = kid_difference(sample, samples[0], evaluator.reconstructions)
            cells = ("{:.2f} ± {:.2f}".format(*figure) for figure in (own, difference))
            print("|", " | ".join([model, json.dumps(given), *cells]), "|", flush=True)


if __name__ == "__main__":
    cli.run(cli.evaluation_parser(__doc__), main)
