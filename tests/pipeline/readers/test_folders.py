import io
import json
import re
import shutil
import tarfile
import zipfile

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tallygram

from samples import LINES, no_warning, sentences_of


def fill(folder, files):
    """A list is written as Parquet."""
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, list):
            pq.write_table(pa.table({"text": content}), path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def as_arrow(lines):
    table, sink = pa.table({"text": lines}), io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


FOLDERS = {
    "_temporary": {
        "part-2.parquet": LINES[:9],
        "part-10.parquet": LINES[9:],
        "_SUCCESS": '{"committer": "magic"}',
        "_temporary/0/attempt_1/part-2.parquet": LINES[:9],
    },
    "LICENSE, README.md, load.py": {
        "README.md": "# A corpus\n",
        "LICENSE": "Free.\n",
        "load.py": "import os\n",
        "data/train-00000.parquet": LINES,
    },
    r"\*.wav, a.txt~": {"a.txt": "\n".join(LINES), "a.txt~": "old", "a.wav": b"RIFF\0"},
    "data-00000-of-00002.arrow": {
        "data-00000-of-00001.arrow": as_arrow(LINES),
        "data-00000-of-00002.arrow": as_arrow(["of an earlier save"]),
        "dataset_info.json": '{"citation": "a b"}',
        "state.json": '{"_data_files": [{"filename": "data-00000-of-00001.arrow"}]}',
    },
}


@pytest.mark.parametrize("form", ["folder", "glob", "url", "zip", "gztar", "bztar"])
@pytest.mark.parametrize("passed", FOLDERS)
def test_what_other_tools_leave_in_a_folder_is_passed_over(tmp_path, passed, form):
    folder = fill(tmp_path / "in", FOLDERS[passed])
    names = {"folder": folder, "glob": f"{folder}/*", "url": folder.as_uri()}
    name = names.get(form) or shutil.make_archive(tmp_path / "packed", form, folder)
    with pytest.warns(tallygram.DataWarning, match=f"passed over.*({passed.replace(', ', '|')})"):
        assert sentences_of(name) == LINES


def test_names_that_a_shell_made_from_a_pattern(tmp_path):
    names = sorted(fill(tmp_path, FOLDERS["_temporary"] | {"README": "a b"}).iterdir())
    with pytest.warns(tallygram.DataWarning) as caught:
        assert sorted(sentences_of(names)) == sorted(["a b", *LINES])
    assert re.search(
        "passed over.*_temporary.*read as text.*README", str([w.message for w in caught])
    )
    with no_warning():
        assert sentences_of(tmp_path / "README") == ["a b"]
    with pytest.warns(tallygram.DataWarning, match="read as text.*a.bak"):
        assert sentences_of(sorted(fill(tmp_path / "in", {"a": "a", "a.bak": "b"}).iterdir())) == [
            "a",
            "b",
        ]


def test_splits_in_one_folder_draw_a_warning(tmp_path):
    with pytest.warns(tallygram.DataWarning, match="several splits.*a.train and a.test"):
        sentences_of(fill(tmp_path, {"a.train": "a", "a.test": "b"}))


def test_a_part_without_rows_needs_no_types(tmp_path):
    folder = fill(
        tmp_path / "in", {"part-0.parquet": [], "part-1.parquet": LINES, "part-2.json": ""}
    )
    pd.DataFrame().to_parquet(folder / "part-3.parquet")
    assert sentences_of(folder) == LINES
    tallygram.train(folder).score_documents(folder, output=tmp_path / "out")
    assert pq.read_table(tmp_path / "out")["text"].to_pylist() == LINES


def test_partitions_become_columns_in_the_order_of_their_numbers(tmp_path):
    rows = [("a b", "de/at", 2, "007"), ("b", "de/at", 10, "007"), ("c", None, 1, "1")]
    table = duckdb.from_df(pd.DataFrame(rows, columns=["text", "lang", "month", "zip"]))
    table.to_parquet(str(tmp_path / "in"), partition_by=["lang", "month", "zip"])
    tallygram.train(sentences=["a"]).score_documents(tmp_path / "in", output=tmp_path / "out")
    scored = [tuple(row.values())[:4] for row in pq.read_table(tmp_path / "out").to_pylist()]
    assert scored == [rows[2], *rows[:2]]


def commit(*actions):
    return "\n".join(json.dumps({kind: facts}) for kind, facts in actions)


def delta_table(folder, *more):
    """The second version replaces a file. Paths in the log are URL-encoded."""
    first = commit(("metaData", {"configuration": {}}), ("add", {"path": "p=a%20b/old.parquet"}))
    added = [("add", {"path": f"p=a%20b/{name}.parquet"}) for name in "zy"]
    second = commit(("remove", {"path": "p=a%20b/old.parquet"}), *added, *more)
    parts = {"old": ["deleted"], "z": LINES[:9], "y": LINES[9:], "failed": ["never committed"]}
    files = {f"p=a b/{name}.parquet": lines for name, lines in parts.items()}
    return fill(
        folder, files | {f"_delta_log/{n:020}.json": c for n, c in enumerate([first, second])}
    )


@pytest.mark.parametrize("inner", ["", "p=a b", "*/*.parquet"])
@pytest.mark.parametrize("scheme", ["", "file://"])
def test_a_delta_table_is_read_as_its_log_says(tmp_path, scheme, inner):
    with pytest.warns(tallygram.DataWarning, match="present version.*failed.parquet.*old.parquet"):
        assert sentences_of(f"{scheme}{delta_table(tmp_path) / inner}") == LINES


def test_a_delta_log_may_begin_with_a_checkpoint(tmp_path):
    log = delta_table(tmp_path) / "_delta_log"
    (log / f"{0:020}.json").unlink()
    with pytest.raises(tallygram.Error, match="log has a gap"):
        sentences_of(tmp_path)
    adds = [{"path": "p=a%20b/old.parquet", "modificationTime": 1}, None]
    pq.write_table(pa.table({"add": adds}), log / f"{0:020}.checkpoint.parquet")
    assert sentences_of(tmp_path) == LINES


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (
            ("add", {"path": "old.parquet", "deletionVector": {"cardinality": 1}}),
            "deletion vectors",
        ),
        (("metaData", {"configuration": {"delta.columnMapping.mode": "id"}}), "column mapping"),
        (("protocol", {"readerFeatures": ["timeTravel"]}), "feature timeTravel"),
        (("add", {"path": "s3://bucket/a.parquet"}), "outside its folder"),
        (("add", {"path": "gone.parquet"}), "gone.parquet is missing"),
    ],
)
def test_a_delta_table_that_we_cannot_follow_is_refused(tmp_path, action, cause):
    with pytest.raises(tallygram.Error, match=cause):
        sentences_of(delta_table(tmp_path, action))


@pytest.mark.parametrize("inner", ["", "data", "data/*.parquet"])
def test_an_iceberg_table_is_refused_with_the_way_to_export_it(tmp_path, inner):
    fill(
        tmp_path,
        {"data/a.parquet": ["a"], "data/b.parquet": ["b"], "metadata/v1.metadata.json": "{}"},
    )
    with pytest.raises(tallygram.Error, match=r"(?s)table of Iceberg.*iceberg_scan"):
        sentences_of(tmp_path / inner)


def test_the_members_of_an_archive_are_files_of_their_own(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.txt", "red door".encode("utf-16"))
        archive.writestr("../../b.csv", "id,text\n1,blue door\n")
        archive.writestr("__MACOSX/._a.txt", b"\0\5\x16\7")
    assert sentences_of(path) == ["red door", "blue door"]
    assert [hit["file"] for hit in tallygram.search(path, "red")] == [f"{path}/a.txt"]
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_in_an_archive_leads_nowhere(tmp_path):
    fill(tmp_path, {"secret": "hidden", "in/a": "a b"})
    (tmp_path / "in" / "link").symlink_to(tmp_path / "secret")
    with tarfile.open(tmp_path / "t.tar", "w") as archive:
        archive.add(tmp_path / "in", "in")
    assert sentences_of(tmp_path / "t.tar") == ["a b"]


@pytest.mark.parametrize("form", ["zip", "tar", "gztar"])
def test_an_archive_that_is_cut_short_is_refused(tmp_path, form):
    folder = fill(tmp_path / "in", {"a": "\n".join(LINES * 20), "b": "b"})
    with open(path := shutil.make_archive(tmp_path / "t", form, folder), "r+b") as file:
        file.truncate(len(file.read()) // 2)
    with pytest.raises(tallygram.Error, match="damaged or cut short"):
        sentences_of(path)


def workbook():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("xl/workbook.xml", "<workbook/>")
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (workbook(), "Excel workbook.\nSave .* CSV"),
        (b"%PDF-1.7\n1 0 obj\n", "PDF"),
        (b"{\\rtf1\\ansi a b}", "RTF"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n", "git lfs pull"),
    ],
    ids=range(4),
)
def test_a_file_of_another_kind_is_named(tmp_path, content, kind):
    with pytest.raises(tallygram.Error, match=f"(?s){kind}"):
        sentences_of(fill(tmp_path, {"data.parquet": content}))


def test_a_delta_log_counts_for_one_file_and_within_an_archive(tmp_path):
    archive = shutil.make_archive(tmp_path / "t", "zip", delta_table(tmp_path / "all" / "d").parent)
    assert sentences_of(f"zip://d::{archive}") == LINES
    assert sentences_of(f"zip://d/*/*.parquet::{archive}") == LINES
    with pytest.raises(tallygram.Error, match="log of its table lists none"):
        sentences_of(tmp_path / "all/d/*/old*")
    assert sentences_of(tmp_path / "all/d/p=a b/old.parquet") == ["deleted"]


def test_documents_are_not_taken_for_the_trimmings_of_a_folder(tmp_path):
    files = {"a.md": "a", "b.py": "b", "license-plate.txt": "c", "package.json": '{"name": "d"}'}
    assert sentences_of(fill(tmp_path, files)) == list("abcd")
