"""Under torchrun: one step of the real loop, against one process's gradient of the mean over both batches."""

import sys
from pathlib import Path
from unittest.mock import patch

import torch

from training.method import Workspace
from training.methods.grit_vq import GritVq
from training.own.recipes import OwnGeneratorRecipe, OwnTokenizerRecipe
from training.trainer import distributed, loop

data, out = map(Path, sys.argv[1:])
workspace = Workspace(data, out, torch.device("cpu"))


def gradients(recipe):
    return {name: weight.grad.clone() for name, weight in recipe.model.named_parameters() if weight.grad is not None}


def alone(recipe, ranks):
    for rank in ranks:
        loop.seed_step(0, 0, rank)
        (recipe.loss(0) / len(ranks)).backward()
    return gradients(recipe)


def together(recipe):
    seen = []
    with patch("torch.nn.utils.clip_grad_norm_", lambda *_, **__: seen.append(gradients(recipe))):
        loop.train(recipe, out / type(recipe).__name__, loop.Budget(steps=1))
    return seen[0]


def fresh(kind):
    torch.manual_seed(0)
    tokenizer = [GritVq.load(workspace, out / "out/tokenizer")] if kind is OwnGeneratorRecipe else []
    recipe = kind(workspace, 32, None, *tokenizer)
    with torch.no_grad():  # Layers that start at zero would keep gradients from the others.
        for weight in recipe.model.parameters():
            weight += weight.requires_grad * 0.02 * torch.randn_like(weight)
    return recipe


with distributed.process_group(workspace.device):
    for kind in OwnTokenizerRecipe, OwnGeneratorRecipe:
        shared = together(fresh(kind))
        both = alone(fresh(kind), [0, 1])
        first = alone(fresh(kind), [0])
        torch.testing.assert_close(shared, both, atol=1e-6, rtol=1e-4)
        assert not all(torch.allclose(shared[name], first[name], atol=1e-6, rtol=1e-4) for name in shared)
