"""Seeded checkpoints in the published formats, and what diffusers and transformers compute from them."""
