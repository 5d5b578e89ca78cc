"""Has transformers' CLIPTokenizer read its files in each of their forms, and tokenize awkward texts."""

import json
import tempfile
from pathlib import Path

import transformers
from tokenizers import AddedToken

from training.published.cases import Settings
from training.published.seeded import END, START, vocabulary

SIZE = 1000
LENGTH = 77
TEXTS = {
    "accents": "Caf\u00e9 Cafe\u0301 \u212b q\u0323\u0307 \u1100\u1161",
    "case": "\u039f\u0394\u039f\u03a3 \u03bf\u03b4\u03bf\u03c2 \u0130stanbul \u01c5 STRA\u1e9eE",
    "emoji": "\U0001f468\u200d\U0001f469\u200d\U0001f467 \u2764\ufe0f fox\U0001f1ef\U0001f1f5 1\ufe0f\u20e3",
    "CJK": "\u72d0\u3001\u304d\u3064\u306d\u3000\uc5ec\uc6b0\uff11\uff12",
    "Arabic": "\u062b\u064e\u0639\u0652\u0644\u0628 \u0661\u0662\u060c \u200f",
    "Devanagari": "\u0932\u094b\u092e\u095c\u0940 \u0915\u094d\u200d\u0937",
    "white space": " the\u0085fox\u00a0.\u2028.\ufeff.\u200b.\u180e.\r\n\t",
    "control characters": "the\x00fox\x1c.\x7f\x1b[0m \ufffd",
    "contractions": "IT'S the fox\u2019s, they'll 'tis ''s",
    "the padding token": "wow! wow!! !the fox?!",
    "marks": f"the{END}fox {END.upper()}. .{START.title()}",
    "added tokens": "<Red-Fox> <red-fox>_1 a<RED-FOX>b den dens den_ .den Big Cat big cat",
    "names that every object has": "constructor __proto__ toString",
    "nothing": "",
    "as much as fits": "1" * (LENGTH - 2),
    "one more": "1" * (LENGTH - 1),
}


def token(content: str, normalized: bool = True) -> Settings:
    return {"content": content, "lstrip": False, "normalized": normalized, "rstrip": False, "single_word": False}


def forms() -> dict[str, dict[str, Settings]]:
    """The files that lie beside vocab.json and merges.txt."""
    marks = {"bos_token": START, "eos_token": END, "unk_token": END}
    plain = marks | {"pad_token": END, "model_max_length": LENGTH}
    typed = plain | {name: token(content) | {"__type": "AddedToken"} for name, content in marks.items()}
    mapped = {name: token(content) for name, content in marks.items()}
    listed = {0: token("!", normalized=False), SIZE - 2: token(START), SIZE - 1: token(END)}
    decoder = {"added_tokens_decoder": {i: own | {"special": True} for i, own in listed.items()}}
    return {
        "SD 1.5": {"tokenizer_config.json": typed, "special_tokens_map.json": mapped | {"pad_token": END}},
        "SD 2.1": {"tokenizer_config.json": typed, "special_tokens_map.json": mapped | {"pad_token": "!"}},
        "SDXL's second": {"tokenizer_config.json": plain | decoder | {"pad_token": "!"}},
        "a map that is out of date": {
            "tokenizer_config.json": plain | decoder,
            "special_tokens_map.json": {"pad_token": "!"},
        },
        "textual inversion": {
            "tokenizer_config.json": plain,
            "added_tokens.json": {"<Red-Fox>": SIZE, "<red-fox>_1": SIZE + 1},
        },
    }


def write_older(folder: Path, files: dict[str, Settings]) -> None:
    words, merges = vocabulary(SIZE)
    folder.mkdir(parents=True)
    (folder / "merges.txt").write_text("\n".join(["#version: 0.2", *map(" ".join, merges)]), "utf-8")
    for name, content in {"vocab.json": words, **files}.items():
        (folder / name).write_text(json.dumps(content))


def write_present(folder: Path) -> None:
    tokenizer = transformers.CLIPTokenizer(*vocabulary(SIZE), pad_token="!", model_max_length=LENGTH)
    tokenizer.add_tokens(["<Red-Fox>", AddedToken("den", single_word=True), AddedToken("Big Cat", normalized=False)])
    tokenizer.save_pretrained(folder)


def expected(folder: Path) -> Settings:
    tokenizer = transformers.CLIPTokenizer.from_pretrained(folder)
    texts = {
        name: {
            "text": text,
            "ids": tokenizer(text, padding="max_length", truncation=True).input_ids,
            "truncated": len(tokenizer(text, verbose=False).input_ids) > LENGTH,
        }
        for name, text in TEXTS.items()
    }
    files = {path.name: path.read_text("utf-8") for path in folder.iterdir()}
    return {"name": folder.name, "files": files, "texts": texts}


def write_texts(out: Path) -> None:
    with tempfile.TemporaryDirectory() as root:
        for name, files in forms().items():
            write_older(Path(root, name), files)
        write_present(Path(root, "the present form"))
        listed = [expected(folder) for folder in sorted(Path(root).iterdir())]
    (out / "clip-texts").mkdir(parents=True, exist_ok=True)
    (out / "clip-texts" / "texts.json").write_text(json.dumps(listed))
