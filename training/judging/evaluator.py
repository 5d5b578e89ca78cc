"""Scores a generator's pictures against held-out faces. Every comparison in the docs goes through here."""

import contextlib
import hashlib
import json
import sys
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from training.common.errors import UsageError
from training.data.tokens import SIZE, face_tokens
from training.generator import Generator
from training.judging.judges import Probe, features, trained_probe
from training.judging.metrics import copied_share, coverage, kid
from training.judging.splits import scored_split
from training.method import Workspace
from training.methods.base.tokenizer import Tokenizer
from training.nn.conditions import OPEN

BATCH = 64


def distances(sample: Tensor, requested: Tensor, reference: Tensor) -> dict[str, float]:
    distance, error = kid(sample, requested)
    return {
        "kid": distance,
        "kid_error": error,
        "precision": coverage(sample, reference),
        "recall": coverage(reference, sample),
    }


def identify(model: nn.Module, *more: object) -> str:
    hashed = hashlib.sha256(repr((type(model).__name__, *more)).encode())
    for tensor in model.state_dict().values():
        hashed.update(tensor.cpu().contiguous().numpy().tobytes())
    return hashed.hexdigest()[:16]


class Evaluator:
    """Requests the labels of held-out faces. KID is against those faces, and precision and recall against others."""

    def __init__(
        self, workspace: Workspace, tokenizer: Tokenizer, count: int, drawn: Path | None = None, choosing: bool = False
    ) -> None:
        """`drawn` keeps the grids of earlier runs, by weights and options. Empty it after changing a sampler.

        The faces are of the test split or, when `choosing` a setting, of the validation split.
        """
        self.workspace = workspace
        self.tokenizer = tokenizer
        self.drawn = drawn
        self.train = workspace.train
        self.heldout = workspace.validation if choosing else scored_split(workspace)
        self.half = len(self.heldout.faces) // 2
        if not BATCH <= count <= self.half:
            raise UsageError(f"--count must be from {BATCH} to {self.half}, half of the held-out faces.")
        self.requested = torch.arange(self.half, self.half + count)
        self.labels = self.heldout.faces.labels[self.requested]

    @cached_property
    def probe(self) -> Probe:
        with contextlib.redirect_stdout(sys.stderr), torch.enable_grad():
            return trained_probe(self.workspace)

    def decode(self, grids: Tensor, scale: int = 1) -> Tensor:
        return torch.cat([self.tokenizer.decode(g.to(self.workspace.device), scale).cpu() for g in grids.split(BATCH)])

    def real_grids(self, indices: Tensor) -> Tensor:
        return self.tokenizer.arrange(face_tokens(self.tokenizer, self.heldout)[indices])

    def features(self, pictures: Tensor) -> Tensor:
        def of(batch: Tensor) -> Tensor:
            digest = hashlib.sha256(batch.numpy().tobytes()).hexdigest()[:16]
            return self.heldout.cached(f"dinov2-{digest}", lambda: features(batch, self.workspace.device))

        return torch.cat([of(batch) for batch in pictures.split(BATCH)])

    @cached_property
    def references(self) -> dict[str, list[Tensor]]:
        """DINOv2 tells decoded pictures from drawn ones easily, so only the second sort separates generators."""
        sets = self.requested, torch.arange(self.half)
        return {
            "real": [self.features(self.heldout.faces.take(indices, SIZE)) for indices in sets],
            "reconstructed": [self.reconstructions, self.other_reconstructions],
        }

    def draw(self, generator: Generator, options: Any, labels: Tensor, first_seed: int = 0) -> Tensor:
        def batch(labels: Tensor, seed: int) -> Tensor:
            path = self.drawn and self.drawn / f"{identify(generator, options, labels.tolist(), seed)}.json"
            if path and path.exists():
                return torch.tensor(json.loads(path.read_text()))
            grids = generator.generate(labels.to(self.workspace.device), seed, options).cpu()
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(json.dumps(grids.tolist()))
            return grids

        return torch.cat([batch(part, first_seed + i) for i, part in enumerate(labels.split(BATCH))])

    def distance(self, pictures: Tensor) -> tuple[float, float]:
        """KID against the requested faces alone, and its standard error."""
        return kid(self.features(pictures), self.features(self.heldout.faces.take(self.requested, SIZE)))

    def sample(self, generator: Generator, options: Any, first_seed: int = 0) -> Tensor:
        """(N, 384): the features of a generator's pictures for the requested labels."""
        return self.features(self.decode(self.draw(generator, options, self.labels, first_seed)))

    @cached_property
    def reconstructions(self) -> Tensor:
        """The features of the requested faces, through the tokenizer."""
        return self.features(self.decode(self.real_grids(self.requested)))

    @cached_property
    def other_reconstructions(self) -> Tensor:
        """The same, of the half of the split that is never requested."""
        return self.features(self.decode(self.real_grids(torch.arange(self.half))))

    def judge(self, pictures: Tensor, grids: Tensor) -> dict[str, Any]:
        sample = self.features(pictures)
        return {
            **{name: distances(sample, *sets) for name, sets in self.references.items()},
            "attributes": self.probe.accuracy(pictures, self.labels),
            "copies": copied_share(grids, face_tokens(self.tokenizer, self.train)),
        }

    def score(self, grids: Tensor) -> dict[str, Any]:
        return self.judge(self.decode(grids), grids)

    def floors(self) -> dict[str, Any]:
        """What the requested faces themselves score, as drawn and through the tokenizer."""
        grids = self.real_grids(self.requested)
        return {
            "real": self.judge(self.heldout.faces.take(self.requested, SIZE), grids),
            "reconstructed": self.score(grids),
        }

    def accuracy_alone(self, generator: Generator, options: Any) -> dict[str, float]:
        """Attribute accuracy when each picture is asked for just one."""
        count, attributes = self.labels.shape
        alone = self.labels.masked_fill(torch.arange(count)[:, None] % attributes != torch.arange(attributes), OPEN)
        return self.probe.accuracy(self.decode(self.draw(generator, options, alone, 1000)), alone)
