import pytest
import torch

from training.trainer.muon import orthogonalise


@pytest.mark.parametrize("shape", [(32, 100), (100, 32)])
def test_muon_keeps_singular_vectors_and_evens_out_their_values(shape):
    matrix = torch.randn(shape)
    u, _, v = torch.linalg.svd(matrix, full_matrices=False)
    values = u.T @ orthogonalise(matrix) @ v.T
    assert 0.65 < values.diag().min() < values.diag().max() < 1.25
    assert (values - values.diag().diag()).abs().max() < 1e-3
