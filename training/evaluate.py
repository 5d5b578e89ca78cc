"""Measures any model folder on held-out pictures, prints JSON, and draws an unpicked sheet."""

import argparse
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from training.catalog import METHODS, configured, loaded
from training.common import cli
from training.common.model_folder import read_manifest
from training.data.datasets import Data, save_sheet
from training.data.tokens import SIZE
from training.generator import Generator
from training.judging.evaluator import BATCH, Evaluator
from training.judging.metrics import psnr
from training.method import Workspace
from training.methods.base.tokenizer import Tokenizer


def evaluate_tokenizer(tokenizer: Tokenizer, heldout: Data, device: torch.device, sheet: Path) -> dict[str, Any]:
    scales = tokenizer.scales
    scores: dict[str, Tensor] = {}
    grids = []
    pairs = []
    for name, source, other_sizes in (("faces", heldout.faces, (8, 16, 32)), ("flowers", heldout.photos, (128,))):
        batches = torch.arange(len(source)).split(BATCH)
        tokens = [tokenizer.encode(source.take(batch, SIZE).to(device)) for batch in batches]
        for scale in scales:
            both = (
                (tokenizer.decode(t, scale).cpu(), source.take(b, SIZE * scale))
                for t, b in zip(tokens, batches, strict=True)
            )
            scores[f"{name}_{SIZE * scale}px"] = torch.cat([psnr(*pair) for pair in both])
        originals = source.take(batches[0], SIZE * scales[-1])
        pairs.append(
            torch.stack([originals, tokenizer.decode(tokens[0], scales[-1]).cpu()], 1)[: 24 if name == "faces" else 8]
        )
        grids += tokens
        for size in () if tokenizer.fixed_size else other_sizes:
            pictures = source.take(torch.linspace(0, len(source) - 1, BATCH).long(), size).to(device)
            scores[f"{name}_encoded_at_{size}px"] = psnr(tokenizer.decode(tokenizer.encode(pictures)), pictures)
    save_sheet(torch.cat(pairs).flatten(0, 1), sheet, 8)
    column, skin = next((i, a) for i, a in enumerate(heldout.faces.attributes) if a["name"] == "skin")
    by_skin = (scores[f"faces_{SIZE}px"][heldout.faces.labels[:, column] == i] for i in range(len(skin["values"])))
    codes = tokenizer.config.get("codes")
    return {
        "psnr": {name: values.mean().item() for name, values in scores.items()},
        "psnr_by_skin": {tone: values.mean().item() for tone, values in zip(skin["values"], by_skin, strict=True)},
        "bits_per_picture": grids[0][0].numel() * (math.ceil(math.log2(codes)) if codes else 32),
        **({"codes_in_use": len(torch.cat(grids).unique()) / codes} if codes else {}),
    }


def evaluate_generator(generator: Generator, examiner: Evaluator, options: Any, sheet: Path) -> dict[str, Any]:
    grids = examiner.draw(generator, options, examiner.labels)
    save_sheet(examiner.decode(grids[:BATCH], generator.tokenizer.scales[-1]), sheet, 8)
    return {"options": asdict(options), "generated": examiner.score(grids), **examiner.floors()}


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    folder = workspace.weights / args.model if args.model in METHODS else Path(args.model)
    manifest = read_manifest(folder)
    sheet = args.runs / "sheets" / f"{folder.name}.png"
    sheet.parent.mkdir(parents=True, exist_ok=True)
    if manifest["kind"] == "tokenizer":
        tokenizer = loaded(workspace, folder)
        figures = evaluate_tokenizer(tokenizer, workspace.splits()[1], workspace.device, sheet)
    else:
        generator, options = configured(workspace, folder, args.options)
        evaluator = Evaluator(workspace, generator.tokenizer, args.count, args.runs / "drawn" if args.reuse else None)
        figures = evaluate_generator(generator, evaluator, options, sheet)
        if args.alone:
            figures["attributes_alone"] = evaluator.accuracy_alone(generator, options)
    print(json.dumps(json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 4)), indent=2))


if __name__ == "__main__":
    flags = cli.evaluation_parser(__doc__)
    flags.add_argument("model", help="an id or a model folder")
    flags.add_argument("--options", type=json.loads, default={}, help="the engine's, as a JSON object")
    flags.add_argument("--alone", action="store_true", help="also request each attribute by itself")
    cli.run(flags, main)
