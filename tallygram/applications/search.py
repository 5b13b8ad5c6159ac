"""Finding documents by tf-idf and cosine (Nugues 2006, 4.10)."""

import warnings
from dataclasses import replace
from typing import Any, Unpack

from pipeline.analyses.retrieval import rank_documents
from pipeline.tokens.words import Words
from smoothing.errors import DataWarning, UsageError
from tallygram.applications.arguments import whole_number
from tallygram.settings.inputs import Inputs, Text
from tallygram.settings.options import ScoreOptions
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.session import running
from tallygram.settings.signatures import with_options


@with_options
def search(
    documents: Inputs, query: str, *, top: int = 10, **options: Unpack[ScoreOptions]
) -> list[dict[str, Any]]:
    """Find the documents that best match a query, by tf-idf and cosine.

    Unless the option `tokenizer` is given, it is `words`, and the text is put in lower case.

    Args:
        documents: The files to search. A document is a text file, or a row of a table.
        query: The words to look for.
        top: How many documents to return, at most.

    Returns:
        The documents, best first, each with its `file` and its `score`, which is the cosine. A row
        of a table also has its `row` number and an `excerpt`.

    Examples:
        >>> [row["file"] for row in tallygram.search(["train.txt", "test.txt"], "bird")]
        ['test.txt']
    """
    settings, top = resolve_settings(options, ScoreOptions), whole_number("--top", top)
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
