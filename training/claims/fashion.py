"""How often a classifier finds the class that `fashion` was asked for. It shares no weights with the generator."""

import argparse
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from training import fashion
from training.catalog import configured
from training.common import cli
from training.data.datasets import save_sheet, to_unit
from training.method import Workspace
from training.trainer.loop import Budget, Recipe, train

STEPS = 1200
PER_CLASS = 100


class Classifier(Recipe):
    """A small convolutional network, on the data set's own files at 28 px."""

    muon_rate = 0
    adam_rate = 4e-3

    def __init__(self, source: Path) -> None:
        stages = ([nn.Conv2d(a, b, 3, padding=1), nn.MaxPool2d(2), nn.ReLU()] for a, b in ((1, 16), (16, 32)))
        head = nn.Flatten(), nn.Linear(32 * 7 * 7, 128), nn.ReLU(), nn.Linear(128, len(fashion.CLASSES))
        self.model = nn.Sequential(*(layer for stage in stages for layer in stage), *head)
        splits = (map(torch.from_numpy, fashion.read_split(source, split)) for split in ("train", "t10k"))
        self.train, self.test = ((to_unit(pictures)[:, None], labels.long()) for pictures, labels in splits)

    def hidden_weights(self) -> list[nn.Parameter]:
        return []

    def loss(self, step: int) -> Tensor:
        chosen = torch.randint(len(self.train[0]), (128,))
        return F.cross_entropy(self.model(self.train[0][chosen]), self.train[1][chosen])

    @torch.no_grad()
    def agrees(self, pictures: Tensor, labels: Tensor) -> Tensor:
        return (torch.cat([self.model(batch).argmax(-1) for batch in pictures.split(500)]) == labels).float()

    def report(self, sheet: Path) -> dict[str, float]:
        return {"test_accuracy": self.agrees(*self.test).mean().item()}


def main(args: argparse.Namespace, workspace: Workspace) -> None:
    torch.manual_seed(0)
    train(judge := Classifier(args.source), runs := Path("runs/claims/fashion"), Budget(steps=STEPS))
    print(f"| real test pictures | {judge.agrees(*judge.test).mean():.1%} |")
    generator, options = configured(workspace, workspace.weights / "fashion", {})
    names = generator.conditions[0]["values"]
    asked = torch.arange(len(names)).repeat(PER_CLASS)
    with torch.no_grad():
        drawn = generator.tokenizer.decode(generator.generate(asked[:, None].to(workspace.device), 0, options)).cpu()
    save_sheet(drawn[: 8 * len(names)], runs / "generated.png", len(names))
    grey = F.interpolate(drawn.clamp(-1, 1).mean(-1)[:, None], 28, mode="bicubic", antialias=True)
    agreed = judge.agrees(grey, torch.tensor([fashion.CLASSES.index(name) for name in names])[asked])
    for name, share in (*zip(names, agreed.view(PER_CLASS, -1).mean(0), strict=True), ("all", agreed.mean())):
        print(f"| {name} | {share:.1%} |")


if __name__ == "__main__":
    cli.run(fashion.parser(__doc__), main)
