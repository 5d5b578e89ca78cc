"""The checks of LPD, Checkerboards and D-AR that concern teacher forcing, on the shipped weights."""

from dataclasses import replace
from pathlib import Path

import pytest
import torch

from training.catalog import configured
from training.judging.teacher_forcing import replay
from training.method import Workspace
from training.methods import d_ar_networks
from training.nn.transformer import visible

SHIPPED = Workspace(Path("absent"), Path(__file__).parents[3] / "public/weights", torch.device("cpu"))
LABELS = torch.zeros(2, 6, dtype=torch.long)


@pytest.fixture(autouse=True)
def seeded_without_gradients():
    torch.manual_seed(0)
    with torch.no_grad():
        yield


def load(name, **options):
    return configured(SHIPPED, SHIPPED.weights / name, options)


def moved(before, after):
    """Per row of the first picture, whether its logits changed by more than rounding."""
    return (before - after)[0].abs().amax(-1) > 1e-3


def test_a_row_sees_its_own_rank_and_lower_even_ones():
    seen = visible(torch.tensor([0, 1, 1, 2, 3])).int().tolist()
    assert seen == [[1, 0, 0, 0, 0], [1, 1, 1, 0, 0], [1, 1, 1, 0, 0], [1, 0, 0, 1, 0], [1, 0, 0, 1, 1]]


@pytest.mark.parametrize(
    ("name", "given"),
    [("raster", {}), ("d-ar", {}), ("lpd", {"steps": 5})] + [("checkerboard", {"blocks": n}) for n in (1, 3, 4, 64)],
)
def test_cached_logits_equal_teacher_forced_ones(name, given, monkeypatch):
    model, options = load(name, **given)
    passes = []
    predict = model.predict

    def recording(tokens, rows, labels, caches=None, keep=0):
        logits = predict(tokens, rows, labels, caches, keep)
        if caches and labels is LABELS:
            passes.append(logits)
        return logits

    monkeypatch.setattr(model, "predict", recording)
    forced = replay(model, LABELS, 3, options)
    torch.testing.assert_close(torch.cat(passes, 1), forced, atol=2e-4, rtol=1e-4)


def test_an_lpd_token_reaches_later_groups_alone():
    model = load("lpd")[0]
    tokens = torch.randint(2048, (2, 64))
    groups = torch.randint(1, 6, (1, 64)).expand(2, -1)
    edited = tokens.masked_fill(groups == 3, 7)
    before, after = (model.predict(own, model.sequence(groups), LABELS) for own in (tokens, edited))
    assert torch.equal(moved(before, after), groups[0] > 3)


def test_lpd_queries_commute_and_see_each_other():
    model = load("lpd")[0]
    tokens = torch.randint(2048, (2, 64))

    def logits(*cells):
        context = torch.tensor([[3, 20]] * 2)
        ranks = torch.tensor([0, 0, 1, 1, 1])
        return model.predict(tokens, model.rows(context, torch.tensor([cells] * 2), ranks, True), LABELS)

    torch.testing.assert_close(logits(9, 27, 50), logits(50, 9, 27)[:, [1, 2, 0]], atol=1e-4, rtol=1e-4)
    assert moved(logits(9, 27, 50), logits(9, 27, 35)).all()


def test_a_checkerboard_target_reaches_the_next_block_and_no_earlier_one():
    model = load("checkerboard")[0]
    pyramid = torch.randint(2048, (2, 85))
    slots = model.slots(model.block_sizes(4))
    for block in (2, 4, 10):  # The last block of a scale, which is 4, acts through the next one's parents.
        edited = pyramid.index_fill(1, slots.cells[slots.blocks == block][:1], 7)
        changed = moved(*(model.predict(p, model.rows(model.parents(p), slots), LABELS) for p in (pyramid, edited)))
        assert not changed[slots.blocks <= block].any()
        assert changed[slots.blocks == block + 1].any()


def test_the_times_of_the_flow():
    times = d_ar_networks.warp(torch.arange(9) / 8).tolist()
    assert times == pytest.approx([0, 1 / 15, 1 / 7, 3 / 13, 1 / 3, 5 / 11, 3 / 5, 7 / 9, 1])


def test_the_d_ar_encoder_is_causal_in_its_queries():
    encoder = load("d-ar")[0].tokenizer.encoder
    pictures = torch.rand(1, 64, 64, 3)
    before = encoder(pictures)
    encoder.queries[20] += torch.randn_like(encoder.queries[20])
    changed = moved(before, encoder(pictures))
    assert not changed[:20].any()
    assert changed[20]


def test_with_euler_steps_the_last_preview_is_the_picture():
    model, options = load("d-ar")
    tokens = model.generate(LABELS, 0, replace(options, temperature=0))
    *_, preview, picture = model.tokenizer.flow(tokens, momentum=0)
    torch.testing.assert_close(preview, picture)
    assert (model.tokenizer.decode(tokens) - picture).abs().max() > 0.01
