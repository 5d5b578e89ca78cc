import torch

from training.sampling.categorical import top_k_top_p_filter


def test_truncation():
    logits = torch.tensor([[0.1, 0.5, 0.15, 0.25]]).log()
    kept = [top_k_top_p_filter(logits, k, p).isfinite()[0].tolist() for k, p in ((3, 1), (0, 0.6), (2, 0.6))]
    assert kept == [[False, True, True, True], [False, True, False, True], [False, True, False, False]]
