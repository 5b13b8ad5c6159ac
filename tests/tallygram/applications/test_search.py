import json
import math

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tallygram
from pipeline.running import run

from building import use_sizing

DOCUMENTS = ["Internet in Somalia", "internet in\nFrance internet", "", "rain in Spain"]


def test_cosines_worked_on_paper(tmp_path, monkeypatch, command):
    """Nugues's query (2006, 4.10). A word's weight is its count times log(N/n)."""
    internet, in_, rare = math.log(4 / 2), math.log(4 / 3), math.log(4)
    query = math.hypot(internet, in_, rare)
    second = (2 * internet**2 + in_**2) / query / math.hypot(2 * internet, in_, rare)
    expected = pytest.approx([1, second, in_**2 / query / math.hypot(in_, rare, rare)])
    (tmp_path / "files").mkdir()
    for number, text in enumerate(DOCUMENTS):
        (tmp_path / "files" / str(number)).write_text(text)
    pq.write_table(pa.table({"body": DOCUMENTS}), tmp_path / "rows.parquet", row_group_size=2)
    (tmp_path / "rows.jsonl").write_text("".join(json.dumps({"text": d}) + "\n" for d in DOCUMENTS))
    use_sizing(monkeypatch, run.Sizing(40))
    hits = json.loads(command(f"search {tmp_path}/files --query 'Internet in Somalia' --json"))
    assert [hit["score"] for hit in hits] == expected
    assert [hit["file"][-1] for hit in hits] == ["0", "1", "3"]
    for name in ("rows.parquet", "rows.jsonl"):
        hits = tallygram.search(tmp_path / name, "Internet in Somalia")
        assert [hit["score"] for hit in hits] == expected
        assert [(hit["row"], hit["excerpt"]) for hit in hits[1:]] == [
            (1, "internet in France internet"),
            (3, "rain in Spain"),
        ]
    with pytest.warns(tallygram.DataWarning, match="or in none"):
        assert tallygram.search(tmp_path / "files", "spain", tokenizer="whitespace") == []
