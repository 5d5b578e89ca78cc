"""Every method, by the architecture name in its manifest."""

from training.method import Method
from training.methods import grit_vq, maskgit

METHODS: dict[str, Method] = {"grit-vq": grit_vq.METHOD, "maskgit": maskgit.METHOD}
