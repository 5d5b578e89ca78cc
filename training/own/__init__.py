"""Training a tokenizer and a generator on one's own pictures."""
