import signal

import pytest
import torch
from torch import nn

from training.claims.seeds import replicate, trained
from training.claims.verdicts import Claim
from training.common.errors import UsageError
from training.trainer.loop import Recipe


class Drifting(Recipe):
    """One weight, which follows its batches."""

    muon_rate = 0
    adam_rate = 1

    def __init__(self, interrupt_at=None):
        self.model = nn.ParameterList([torch.zeros(8)])
        self.interrupt_at = interrupt_at

    def hidden_weights(self):
        return []

    def loss(self, step):
        if step == self.interrupt_at:
            signal.raise_signal(signal.SIGINT)
        return (self.model[0] - torch.randn(8)).square().sum()

    def report(self, sheet):
        return {}


def test_a_claim_is_decided_on_the_differences_within_seeds(capsys):
    def trial(args, workspace, seed):
        luck = 100 * seed
        yield "new", {"KID": luck - [1, 2, 3][seed]}
        yield "old", {"KID": luck}

    replicate(None, None, trial, [Claim("new", "old"), Claim("old", "new")])
    assert capsys.readouterr().out.splitlines() == [
        "| new | KID 98.00 ± 57.16 |",
        "| old | KID 100.00 ± 57.74 |",
        "| new, against old | KID | −2.00 ± 0.58 | held |",
        "| old, against new | KID | 2.00 ± 0.58 | failed |",
    ]


def test_arms_of_one_seed_have_the_same_batches_and_other_seeds_have_others(tmp_path):
    runs = ("a", 0), ("b", 0), ("a", 1)
    first, rival, other = (trained(Drifting(), tmp_path / name, seed, 3).model[0] for name, seed in runs)
    assert torch.equal(first, rival)
    assert not torch.allclose(first, other)


def test_an_arm_with_another_number_of_steps_is_not_scored(tmp_path):
    with pytest.raises(UsageError, match="step 2 of 4. The same command resumes"):
        trained(Drifting(interrupt_at=1), tmp_path, 0, 4)
    trained(Drifting(), tmp_path, 0, 4)
    with pytest.raises(UsageError, match="has had 4 steps, and not 3"):
        trained(Drifting(), tmp_path, 0, 3)
