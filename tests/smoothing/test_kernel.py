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
