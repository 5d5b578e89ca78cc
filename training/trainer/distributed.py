"""Training in several processes, under `torchrun`. In a lone process, everything here does nothing."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import torch
import torch.distributed as dist
from torch import Tensor, nn

# The others wait while the first process reads a folder or encodes it, which can take this long.
TIMEOUT = timedelta(hours=12)


@contextmanager
def process_group(device: torch.device) -> Iterator[torch.device]:
    """Joins the group that `torchrun` has described, and gives this process's own device."""
    if "RANK" not in os.environ:
        yield device
        return
    if device.type == "cuda":
        torch.cuda.set_device(device := torch.device("cuda", int(os.environ["LOCAL_RANK"])))
    dist.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=TIMEOUT)
    try:
        yield device
    finally:
        dist.destroy_process_group()


def rank() -> int:
    return dist.get_rank() if dist.is_initialized() else 0


def is_main_process() -> bool:
    return rank() == 0


def barrier() -> None:
    if dist.is_initialized():
        dist.barrier()


@contextmanager
def main_process_first() -> Iterator[None]:
    """For work that fills a cache, which the other processes then only read."""
    if not is_main_process():
        barrier()
    yield
    if is_main_process():
        barrier()


def all_reduce_min(own: Tensor) -> Tensor:
    """In place, element by element, over all processes."""
    if dist.is_initialized():
        dist.all_reduce(own, dist.ReduceOp.MIN)
    return own


def broadcast(own: Tensor) -> None:
    if dist.is_initialized():
        dist.broadcast(own.detach(), 0)


def wrap_ddp(module: nn.Module) -> nn.Module:
    """Its backward pass leaves every process the mean of all their gradients."""
    if not dist.is_initialized():
        return module
    with warnings.catch_warnings():
        # PyTorch has no successor yet that leaves buffers alone at the start, and each process would say so.
        warnings.filterwarnings("ignore", "`broadcast_buffers` is deprecated", FutureWarning)
        return nn.parallel.DistributedDataParallel(module, broadcast_buffers=False)
