import gzip
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tallygram
from pipeline.readers import documents


@pytest.fixture
def rows(lines):
    texts = ["\n".join(lines[i : i + i % 4]) for i in range(300)] + [
        None,
        "\n \nw1 never\r\n\nw2\n",
    ]
    return [
        {"id": i, "text": text, "day": "2020-01-01", "meta": {"late": i if i > 250 else None}}
        for i, text in enumerate(texts)
    ]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(documents, "chunk_bytes", lambda *_: 2000)


@pytest.mark.parametrize("form", ["parquet", "jsonl", "jsonl.gz"])
def test_rows_keep_their_columns_and_order_and_are_scored_as_texts(
    model, rows, tmp_path, client, form
):
    source = tmp_path / f"documents.{form}"
    if form == "parquet":
        pq.write_table(pa.Table.from_pylist(rows), source, row_group_size=70)
    else:
        with (gzip.open if "gz" in form else open)(source, "wt", encoding="utf-8") as file:
            file.writelines(json.dumps(row) + "\n" for row in rows)
    model.score_documents(
        source, output=tmp_path / "out", client=client if form == "jsonl" else None
    )
    assert tallygram.info(tmp_path / "out", verify=True)["shards"] > 3
    for row, scored in zip(rows, pq.read_table(tmp_path / "out").to_pylist(), strict=True):
        sentences = [line for line in (row["text"] or "").split("\n") if line.strip(" \r")]
        tokens = [token for line in sentences for token in model.full_scores(line)]
        log10 = sum(token[0] for token in tokens)
        assert scored == row | {
            "token_count": len(tokens),
            "oov_count": sum(token[2] for token in tokens),
            "log10_probability": pytest.approx(log10),
            "perplexity": pytest.approx(10 ** (-log10 / len(tokens))) if tokens else None,
        }


def test_a_second_model_needs_a_prefix(model, tmp_path):
    pq.write_table(pa.table({"tokens": [["w1", "w2"], []]}), tmp_path / "in.parquet")
    model.score_documents(tmp_path / "in.parquet", output=tmp_path / "a")
    with pytest.raises(tallygram.Error, match=r"(?s)'token_count'.*--prefix"):
        model.score_documents(tmp_path / "a", output=tmp_path / "b")
    model.score_documents(tmp_path / "a", output=tmp_path / "b", prefix="second_")
    table = pq.read_table(tmp_path / "b")
    assert table["second_token_count"].to_pylist() == table["token_count"].to_pylist() == [3, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"text": "a"}\n{"text": \n', "JSON"),
        (b"plain text\n", "line 1: .* is no whole JSON object"),
        (b'{"text": "\xe4\xe0\xec\xe0"}\n', "--encoding"),
        (b'{"a": "x", "b": "y"}\n', "--column: a, b"),
        (b'{"text": "a", "n": 1}\n' * 200 + b'{"text": "a", "n": "x"}\n', "type"),
        (b"\n", "empty"),
    ],
    ids=range(6),
)
def test_bad_documents_are_explained(model, tmp_path, content, message):
    (source := tmp_path / "in.jsonl").write_bytes(content)
    with pytest.raises(tallygram.Error, match=message):
        model.score_documents(source, output=tmp_path / "out")
    assert list(tmp_path.iterdir()) == [source]
