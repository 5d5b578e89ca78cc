"""Measures any model folder on held-out pictures, prints JSON, and draws an unpicked sheet."""

import argparse
import contextlib
import json
import math
import sys
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from training import cli
from training.catalog import METHODS
from training.conditions import OPEN
from training.data import Data, save_sheet
from training.errors import UsageError
from training.folder import read_folder
from training.judges import features, trained_probe
from training.method import Generator, Tokenizer, Workspace
from training.metrics import copied_share, coverage, kid, psnr
from training.sampling import Sampling
from training.tokens import SIZE, face_tokens

BATCH = 64


def evaluate_tokenizer(tokenizer: Tokenizer, heldout: Data, device: torch.device, sheet: Path) -> dict[str, Any]:
    scales = [int(scale) for scale in tokenizer.config["heads"]]
    scores: dict[str, Tensor] = {}
    grids, pairs = [], []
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
        for size in other_sizes:
            pictures = source.take(torch.linspace(0, len(source) - 1, BATCH).long(), size).to(device)
            scores[f"{name}_encoded_at_{size}px"] = psnr(tokenizer.decode(tokenizer.encode(pictures)), pictures)
    save_sheet(torch.cat(pairs).flatten(0, 1), sheet, 8)
    column, skin = next((i, a) for i, a in enumerate(heldout.faces.attributes) if a["name"] == "skin")
    by_skin = (scores[f"faces_{SIZE}px"][heldout.faces.labels[:, column] == i] for i in range(len(skin["values"])))
    codes = tokenizer.config["codes"]
    return {
        "psnr": {name: values.mean().item() for name, values in scores.items()},
        "psnr_by_skin": {tone: values.mean().item() for tone, values in zip(skin["values"], by_skin, strict=True)},
        "bits_per_picture": grids[0][0].numel() * math.ceil(math.log2(codes)),
        "codes_in_use": len(torch.cat(grids).unique()) / codes,
    }


def evaluate_generator(
    generator: Generator, workspace: Workspace, count: int, options: Sampling, sheet: Path
) -> dict[str, Any]:
    device, (train, heldout) = workspace.device, workspace.splits()
    if not BATCH <= count <= len(heldout.faces) // 2:
        raise UsageError(f"--count must be from {BATCH} to {len(heldout.faces) // 2}, half of the held-out faces.")
    with contextlib.redirect_stdout(sys.stderr), torch.enable_grad():
        probe = trained_probe(workspace)

    def draw(labels: Tensor, first_seed: int) -> tuple[Tensor, Tensor]:
        grids = [
            generator.generate(batch.to(device), first_seed + i, options) for i, batch in enumerate(labels.split(BATCH))
        ]
        return torch.cat(grids).cpu(), torch.cat([generator.tokenizer.decode(grid).cpu() for grid in grids])

    # The second half's labels are requested, and both it and the samples are compared with the first half.
    real, labels = heldout.faces.take(torch.arange(2 * count), SIZE), heldout.faces.labels[count : 2 * count]
    reference, others = heldout.cached(f"dinov2-{2 * count}", lambda: features(real, device)).split(count)
    grids, pictures = draw(labels, 0)
    save_sheet(generator.tokenizer.decode(grids[:BATCH].to(device), 2), sheet, 8)
    attributes = labels.shape[1]
    alone = labels.masked_fill(torch.arange(count)[:, None] % attributes != torch.arange(attributes), OPEN)
    known, own = (
        face_tokens(generator.tokenizer, train, device),
        face_tokens(generator.tokenizer, heldout, device)[count : 2 * count],
    )
    redrawn = torch.cat(
        [generator.tokenizer.decode(batch.to(device)).cpu() for batch in own.view_as(grids).split(BATCH)]
    )

    def distances(sample: Tensor) -> dict[str, float]:
        return {
            "kid": kid(sample, reference),
            "precision": coverage(sample, reference),
            "recall": coverage(reference, sample),
        }

    return {
        "options": asdict(options),
        "generated": {**distances(features(pictures, device)), "copies": copied_share(grids, known)},
        "reconstructed": distances(features(redrawn, device)),
        "real": {**distances(others), "copies": copied_share(own, known)},
        "attributes_all_requested": probe.accuracy(pictures, labels),
        "attributes_one_requested": probe.accuracy(draw(alone, 1000)[1], alone),
        "probe_on_real": probe.accuracy(real[count:], labels),
    }


@torch.no_grad()
def main(args: argparse.Namespace, workspace: Workspace) -> None:
    folder = workspace.weights / args.model if args.model in METHODS else Path(args.model)
    manifest, _ = read_folder(folder)
    model = METHODS[manifest["architecture"]].load(workspace, folder)
    sheet = args.sheets / f"{folder.name}.png"
    args.sheets.mkdir(parents=True, exist_ok=True)
    if manifest["kind"] == "tokenizer":
        figures = evaluate_tokenizer(model, workspace.splits()[1], workspace.device, sheet)
    else:
        options = Sampling(**{field.name: getattr(args, field.name) for field in fields(Sampling)})
        figures = evaluate_generator(model, workspace, args.count, options, sheet)
    print(json.dumps(json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 4)), indent=2))


if __name__ == "__main__":
    flags = cli.parser(__doc__)
    flags.add_argument("model", help="an id or a model folder")
    flags.add_argument("--count", type=int, default=512, help="pictures to generate")
    flags.add_argument("--sheets", type=Path, default=Path("runs/sheets"), help="where the sheet goes")
    for option, default in asdict(Sampling()).items():
        flags.add_argument(
            f"--{option.replace('_', '-')}", type=type(default), default=default, help="as in the engine"
        )
    cli.run(flags, main)
