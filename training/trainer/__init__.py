"""The training loop, its optimiser, and training in several processes."""
