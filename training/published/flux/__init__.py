"""FLUX.2 klein: seeded folders, GGUF files and LoRAs, and what stock diffusers makes of them."""
