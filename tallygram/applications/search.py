"""Finding documents by tf-idf and cosine (Nugues 2006, 4.10)."""

import warnings
from dataclasses import replace
from typing import Any, Unpack

from pipeline.analyses.retrieval import rank_documents
from pipeline.tokens.words import Words
from smoothing.errors import DataWarning, UsageError
from tallygram.applications.arguments import whole
from tallygram.settings.inputs import Inputs, Text
from tallygram.settings.options import ScoreOptions
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.session import running
from tallygram.settings.signatures import with_options


@with_options
def search(
    documents: Inputs, query: str, *, top: int = 10, **options: Unpack[ScoreOptions]
) -> list[dict[str, Any]]:
    """The `top` documents for a query, each with its `file` and its `score`, the cosine.

    A document is a file of text, or a `row` of Parquet or JSON Lines, which then has an `excerpt`.
    Unless a `tokenizer` is named, it is `words`, in lower case.
    """
    settings, top = resolve_settings(options, ScoreOptions), whole("--top", top)
    if not settings.tokenizer:
        is_corpus = Text(documents, None, settings).is_corpus
        settings = replace(settings, tokenizer=None if is_corpus else "words", lowercase=True)
    text = Text(documents, None, settings)
    if not (tokens := text.tokenizer.tokens(query)):
        raise UsageError("the query has no words.")
    with running(settings) as run:
        files, names = text.files(run)
        hits, total = rank_documents(files, Words.of(tokens), top, run)
    if not hits:
        message = f"each word of the query is in all of the {total:,} documents, or in none."
        warnings.warn(message, DataWarning, stacklevel=2)
    return [
        {"file": names[hit.file], "score": hit.score}
        | ({} if hit.row is None else {"row": hit.row, "excerpt": hit.excerpt})
        for hit in hits
    ]
