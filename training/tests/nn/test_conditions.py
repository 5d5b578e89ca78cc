import torch

from training.nn.conditions import OPEN, complete_labels, drop_labels


def test_label_dropout_gives_full_partial_and_open_requests():
    opened = (drop_labels(torch.zeros(5000, 6, dtype=torch.long)) == OPEN).sum(1)
    assert opened.bincount().min() > 100
    assert 0.1 < (opened == 6).float().mean() < 0.15
    assert 0.7 < (opened == 0).float().mean() < 0.76


def test_open_labels_are_drawn_by_their_shares_within_the_limits():
    limits = {"attribute": "style", "values": {"b": []}}
    conditions = [
        {"name": "style", "values": ["a", "b"], "shares": [0.8, 0.2]},
        {"name": "hat", "values": ["none", "cap"], "shares": [0.5, 0.5], "limits": limits},
    ]
    style, hat = complete_labels(conditions, torch.full((1000, 2), OPEN), 1).T
    assert 0.16 < style.float().mean() < 0.24
    assert torch.equal(hat == OPEN, style == 1)
    assert complete_labels(conditions, torch.tensor([[OPEN, 1]] * 20), 1).tolist() == [[0, 1]] * 20
