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
from training.data.datasets import LARGE_SIZE, Data, Faces, save_sheet, shrink
from training.data.tokens import SIZE
from training.generator import Generator
from training.judging.evaluator import BATCH, Evaluator
from training.judging.metrics import drawing_errors, edge_energy, psnr
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.base.tokenizer import Tokenizer

LARGE_BATCH = 8


def mean_by_skin(faces: Faces, scores: Tensor) -> dict[str, float]:
    column, skin = next((i, a) for i, a in enumerate(faces.attributes) if a["name"] == "skin")
    return {tone: scores[faces.labels[:, column] == i].mean().item() for i, tone in enumerate(skin["values"])}


def score_large(tokenizer: Tokenizer, faces: Faces, device: torch.device) -> dict[str, Tensor]:
    """Per face, drawn at 256 px."""
    batches = []
    for indices in torch.arange(len(faces)).split(LARGE_BATCH):
        originals = faces.take(indices, LARGE_SIZE)
        tokens = tokenizer.encode(faces.take(indices, SIZE).to(device))
        output = tokenizer.decode(tokens, LARGE_SIZE // SIZE).cpu()
        energies = {"energy": edge_energy(output), "original_energy": edge_energy(originals)}
        batches.append({"psnr": psnr(output, originals), **energies, **drawing_errors(output, originals)})
    return {name: torch.cat([batch[name] for batch in batches]) for name in batches[0]}


def crispness(faces: Faces, scores: dict[str, Tensor]) -> dict[str, Any]:
    """From `score_large`. Edge energy is a share of the originals', and the errors are in 8-bit levels."""
    energy = mean_by_skin(faces, scores["energy"])
    original_energy = mean_by_skin(faces, scores["original_energy"])
    return {
        "psnr_by_skin": mean_by_skin(faces, scores["psnr"]),
        "edge_energy": (scores["energy"].sum() / scores["original_energy"].sum()).item(),
        "edge_energy_by_skin": {tone: energy[tone] / (original_energy[tone] or 1) for tone in energy},
        "overshoot": scores["overshoot"].mean().item(),
        "flat_error": scores["flat_error"].mean().item(),
    }


def evaluate_tokenizer(tokenizer: Tokenizer, heldout: Data, device: torch.device, sheet: Path) -> dict[str, Any]:
    scales = tokenizer.scales
    large = score_large(tokenizer, heldout.faces, device) if LARGE_SIZE // SIZE in scales else None
    scores: dict[str, Tensor] = {}
    grids = []
    pairs = []
    for name, source, other_sizes in (("faces", heldout.faces, (8, 16, 32)), ("flowers", heldout.photos, (128,))):
        batches = torch.arange(len(source)).split(BATCH)
        tokens = [tokenizer.encode(source.take(batch, SIZE).to(device)) for batch in batches]
        for scale in scales:
            if large and source is heldout.faces and SIZE * scale == LARGE_SIZE:
                scores[f"faces_{LARGE_SIZE}px"] = large["psnr"]
                continue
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
    codes = tokenizer.config.get("codes")
    return {
        "psnr": {name: values.mean().item() for name, values in scores.items()},
        "psnr_by_skin": mean_by_skin(heldout.faces, scores[f"faces_{SIZE}px"]),
        **({f"faces_{LARGE_SIZE}px": crispness(heldout.faces, large)} if large else {}),
        "bits_per_picture": grids[0][0].numel() * (math.ceil(math.log2(codes)) if codes else 32),
        **({"codes_in_use": len(torch.cat(grids).unique()) / codes} if codes else {}),
    }


def evaluate_generator(generator: Generator, examiner: Evaluator, options: Any, sheet: Path) -> dict[str, Any]:
    grids = examiner.draw(generator, options, examiner.labels)
    scale = generator.tokenizer.scales[-1]
    largest = examiner.decode(grids if scale > 1 else grids[:BATCH], scale)
    save_sheet(largest[:BATCH], sheet, 8)
    figures = {"options": asdict(options), "generated": examiner.score(grids), **examiner.floors()}
    if scale > 1:
        distance, error = examiner.distance(shrink(largest.clamp(-1, 1), SIZE))
        figures["largest_shrunk"] = {"size": SIZE * scale, "kid": distance, "kid_error": error}
    return figures


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    folder = workspace.weights / args.model if args.model in METHODS else Path(args.model)
    manifest = read_manifest(folder)
    sheet = args.runs / "sheets" / f"{folder.name}.png"
    sheet.parent.mkdir(parents=True, exist_ok=True)
    if manifest["kind"] == "tokenizer":
        tokenizer = loaded(workspace, folder)
        figures = evaluate_tokenizer(tokenizer, scored_split(workspace), workspace.device, sheet)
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
