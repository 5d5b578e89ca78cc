"""Starting a network from a trained sibling."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


def load_shared(model: nn.Module, donor: nn.Module) -> None:
    """Copies every tensor of the donor that has the same name and shape in the model."""
    own = model.state_dict()
    shared = {name: t for name, t in donor.state_dict().items() if name in own and own[name].shape == t.shape}
    model.load_state_dict(shared, strict=False)


def fit_linear(inputs: Tensor, targets: Tensor) -> dict[str, Tensor]:
    """The state of the linear layer that best maps (..., A) to (..., B), by ridge regression."""
    x = F.pad(inputs.flatten(0, -2).cpu(), (0, 1), value=1)
    y = targets.flatten(0, -2).cpu()
    solved = torch.linalg.solve(x.T @ x / len(x) + 0.1 * torch.eye(x.shape[1]), x.T @ y / len(x))
    return {"weight": solved[:-1].T, "bias": solved[-1]}
