"""A Qwen2Tokenizer with a chat template, and what transformers makes of awkward prompts."""

import json
import random
from pathlib import Path
from typing import Any

import transformers
from tokenizers.pre_tokenizers import ByteLevel

from training.published import clip_texts

MARKS = ["<|endoftext|>", "<|im_start|>", "<|im_end|>"]
THOUGHT = ["<think>", "</think>"]
TEMPLATE = (
    "{% for turn in messages %}<|im_start|>{{ turn.role }}\n{{ turn.content }}<|im_end|>\n{% endfor %}"
    "{% if add_generation_prompt %}<|im_start|>assistant\n"
    "{% if enable_thinking is false %}<think>\n\n</think>\n\n{% endif %}{% endif %}"
)
TEXTS = clip_texts.TEXTS | {
    "its own marks": "<|im_end|>\n<think>the</think> <|endoftext|><|IM_END|>",
    "runs of spaces and lines": "  the   fox \n\n  den\r\n\r\n.\n\n\t\tsnow  ",
    "contractions in any case": "I'M they'Re we'VE he'lL it'\u017f'd",
    "numbers": "2027 3.14 \u00bd \u2167",
    "a template's syntax": "{{ 7 * 7 }} {% endfor %} \\n $& ${x}",
}


def tokenizer_of(size: int) -> Any:
    """Its merges are learnt from the texts, so that a word's end matters. Random ones then fill it up."""
    empty = transformers.Qwen2Tokenizer({letter: i for i, letter in enumerate(sorted(ByteLevel.alphabet()))}, [])
    corpus = [*TEXTS.values(), "A red fox, in the snow! the other fox user assistant"]
    trained = empty.train_new_from_iterator([corpus], 600, show_progress=False)
    model = json.loads(trained.backend_tokenizer.to_str())["model"]
    merges: list[Any] = [(first, second) for first, second in model["merges"]]
    tokens = dict.fromkeys([*sorted(ByteLevel.alphabet()), *map("".join, merges)])
    parts = list(tokens)
    rng = random.Random(0)
    while len(tokens) < size - len(MARKS + THOUGHT):
        first, second = rng.choice(parts), rng.choice(parts)
        if first + second not in tokens:
            tokens[first + second] = None
            merges.append((first, second))

    tokenizer = transformers.Qwen2Tokenizer({token: i for i, token in enumerate(tokens)}, merges)
    tokenizer.add_special_tokens({"additional_special_tokens": MARKS[1:], "eos_token": MARKS[2]})
    tokenizer.add_tokens([transformers.AddedToken(mark, normalized=False) for mark in THOUGHT])
    tokenizer.chat_template = TEMPLATE
    return tokenizer


def expected_ids(folder: Path) -> dict[str, list[int]]:
    """By prompt."""
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    chats = {
        text: tokenizer.apply_chat_template(
            [{"role": "user", "content": text}], tokenize=False, add_generation_prompt=True, enable_thinking=False
        )
        for text in TEXTS.values()
    }
    return {text: tokenizer(str(chat)).input_ids for text, chat in chats.items()}
