"""Documents get the perplexity that CCNet's steps give with sentencepiece and kenlm."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tallygram

from binaries import write_binary
from subword_files import ccnet_by_character, sentencepiece_file, sentencepiece_splitter

DOCUMENTS = [
    "W1 w2 — Naïve…",
    " w1 w2\nW3\r\n\n w4\t猫 ",
    "w1 <s> Ж </s> <unk> ΟΣ\nΑ",
    "™ ² w1",  # sentencepiece makes capitals and a digit of these, which must stay so
]


@pytest.fixture(scope="module")
def pair(lines, tmp_path_factory):
    """The folder of a plain model and its pieces, and a function for log10 p and its length."""
    kenlm, folder = pytest.importorskip("kenlm"), tmp_path_factory.mktemp("pair")
    folded = list(map(ccnet_by_character, lines + DOCUMENTS[3:] * 50))
    (folder / "sp.model").write_bytes(content := sentencepiece_file(folded))
    split = sentencepiece_splitter(content)
    tallygram.train(sentences=map(split, folded), output=folder / "m.arpa", method="witten-bell")
    write_binary(folder / "m.arpa", folder / "m.bin", "kenlm")
    pq.write_table(pa.table({"text": DOCUMENTS}), folder / "docs.parquet")
    (folder / "docs.jsonl").write_text("".join(json.dumps({"text": d}) + "\n" for d in DOCUMENTS))
    model = kenlm.Model(str(folder / "m.arpa"))

    def score(text):
        pieces = split(ccnet_by_character(text))
        return model.score(" ".join(pieces)), len(pieces) + 1

    return folder, score


@pytest.mark.filterwarnings("error::tallygram.DataWarning")
@pytest.mark.parametrize("name", ["docs.parquet", "docs.jsonl"])
@pytest.mark.parametrize("model", ["m.arpa", "m.bin"])
@pytest.mark.parametrize("flag", ["", "--join-lines"])
def test_one_command_gives_the_perplexity(pair, tmp_path, command, name, model, flag):
    folder, score = pair
    line = f"score {folder}/{model} {folder}/{name} {flag} --normalize ccnet"
    line += f" --tokenizer sentencepiece:{folder}/sp.model"
    sentences = [[d] if flag else filter(str.strip, d.split("\n")) for d in DOCUMENTS]
    totals = [list(map(sum, zip(*map(score, own), strict=True))) for own in sentences]
    command(f"{line} -o {tmp_path}/out")
    scored = pq.read_table(tmp_path / "out").to_pydict()
    assert scored["token_count"] == [size for _, size in totals]
    assert scored["perplexity"] == pytest.approx([10 ** (-p / n) for p, n in totals], rel=1e-5)
    printed = list(map(float, command(line).split()))
    assert printed == pytest.approx(scored["log10_probability"], abs=1e-5)
