"""What tokenizers share: their interface and their folders."""

from abc import abstractmethod
from pathlib import Path
from typing import Any, ClassVar, Self

from torch import Tensor, nn

from training.codebook import Codebook
from training.folder import fingerprint, read_folder
from training.method import Workspace


class Tokenizer(nn.Module):
    # If so, it takes one size of picture alone, and its tokens are a line.
    fixed_size: ClassVar[bool] = False
    config: dict[str, Any]
    codebook: Codebook
    # The values that `scale` may take.
    scales: list[int]

    @abstractmethod
    def encode(self, pictures: Tensor) -> Tensor: ...

    @abstractmethod
    def decode(self, tokens: Tensor, scale: int = 1) -> Tensor: ...

    def vocabulary(self) -> str:
        """Identifies what tokens mean. Training the decoder further leaves it unchanged."""
        return fingerprint({k: v for k, v in self.state_dict().items() if k.startswith(("encoder.", "codebook."))})

    @classmethod
    def load(cls, workspace: Workspace, folder: Path) -> Self:
        manifest, state = read_folder(folder)
        model = cls(manifest["config"])
        model.load_state_dict(state)
        return model.to(workspace.device)

    def export(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        state = {name: tensor for name, tensor in self.state_dict().items() if name != "idle"}
        about = {"kind": "tokenizer", "license": "CC-BY-4.0", "vocabulary": self.vocabulary()}
        return state, {**about, "config": self.config}
