import subprocess
import sys
from itertools import pairwise
from pathlib import Path

from pipeline.scoring.trie import score_tokens


def test_no_kernel_needs_the_runtime_that_is_not_loaded(model):
    """Cached kernels are loaded without numba's memory manager and its secrets for hashing."""
    model.score_many(["w1 w2"])
    root = Path(__file__).parents[2]
    folders = [Path(score_tokens.stats.cache_path), root / "pipeline", root / "smoothing"]
    files = [file for folder in folders for file in folder.rglob("*.nbc")]
    assert files
    assert [
        f.name for f in files if b"NRT_" in (code := f.read_bytes()) or b"hashsecret" in code
    ] == []


def test_kept_code_is_not_used_after_an_upgrade(tmp_path):
    """Only the inner kernel's file changes, and each time while the old one is in use."""
    head = "from typing import NamedTuple\nfrom smoothing.kernel import kernel\n"
    outer = "from inner import inner\n@kernel\ndef outer(pair): return inner(pair.x)"
    inner = head + "class {}(NamedTuple): x: int\n@kernel\ndef inner(x): return {} * x"
    (tmp_path / "outer.py").write_text(head + outer)
    releases = [("Old", 2), ("Old", 30), ("Renamed", 400), ("Last", 0)]
    (tmp_path / "inner.py").write_text(inner.format(*releases[0]))
    for (name, factor), following in pairwise(releases):
        (tmp_path / "next").write_text(inner.format(*following))
        program = (
            "import os, inner, outer; os.replace('next', 'inner.py'); "
            f"print(outer.outer(inner.{name}(1)))"
        )
        assert int(subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)) == factor
