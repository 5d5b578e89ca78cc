"""Claims, and the one rule that decides them: a difference must be more than two standard errors from zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

Verdict = Literal["held", "failed", "undecided"]


@dataclass(frozen=True)
class Estimate:
    value: float
    # The standard error.
    error: float

    @classmethod
    def mean_of(cls, independent: Sequence[float] | Tensor) -> "Estimate":
        values = torch.as_tensor(independent, dtype=torch.float64)
        return cls(values.mean().item(), values.std().item() / len(values) ** 0.5)

    def __str__(self) -> str:
        """With enough decimals for two figures of a small error."""
        digits = 2 if self.error >= 0.1 else 3
        return f"{self.value:.{digits}f} ± {self.error:.{digits}f}".replace("-", "−")


@dataclass(frozen=True)
class Claim:
    """That an arm beats a baseline by some measure."""

    arm: str
    baseline: str
    measure: str = "KID"
    better: Literal["lower", "higher"] = "lower"

    def verdict(self, difference: Estimate) -> Verdict:
        """The difference is the arm's figure minus the baseline's."""
        gain = difference.value if self.better == "higher" else -difference.value
        if gain > 2 * difference.error:
            return "held"
        return "failed" if gain < -2 * difference.error else "undecided"

    def report(self, difference: Estimate) -> None:
        print_row(f"{self.arm}, against {self.baseline}", self.measure, difference, self.verdict(difference))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
