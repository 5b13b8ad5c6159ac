"""The commands that put a model or a corpus to use."""

import os
from collections import defaultdict
from typing import Annotated, Any

import typer

import tallygram
from tallygram.cli.app import AsJson, InputNames, ModelName, command, output_flag
from tallygram.cli.printing import one_line, print_csv, print_json, print_table
from tallygram.settings import options as accepted

Top = Annotated[int, typer.Option("--top", metavar="K", help="How many to show.")]
Smoother = Annotated[
    str,
    typer.Argument(
        metavar="SMOOTHER",
        help="uniform, add0.01, backoff_add1, backoff_wb, loglinear1, or any method.",
    ),
]
Training = Annotated[
    str, typer.Argument(metavar="TRAIN", help="One sequence, unless it has markers.")
]
Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, folders or globs.")]


def _flag(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


@command("classify", accepted.ClassifyOptions, "method")
def classify(
    classes: Annotated[
        list[str], _flag("--class", "NAME=SOURCE", "Training text or a model. Repeat it.")
    ],
    files: Annotated[list[str] | None, typer.Argument(metavar="[FILE...]")] = None,
    priors: Annotated[
        list[str] | None, _flag("--prior", "NAME=P", "A class's prior (default: equal).")
    ] = None,
    dev: Annotated[
        list[str] | None, _flag("--dev", "NAME=FILES", "Files of that class, to tune and test on.")
    ] = None,
    output: Annotated[
        str | None, output_flag("DIR", "For a report on the --dev files, with plots.")
    ] = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Print the likeliest class of each file."""
    try:
        shares = {name: float(given[-1]) for name, given in _by_name("--prior", priors).items()}
    except ValueError:
        raise tallygram.UsageError(
            "--prior takes NAME=P, with a probability such as 0.25."
        ) from None
    result = tallygram.classify(
        files or None,
        classes=_by_name("--class", classes),
        priors=shares,
        dev=_by_name("--dev", dev),
        output=output,
        **options,
    )
    if as_json:
        return print_json(result)
    for row in result["files"]:
        print(
            one_line(row["class"]),
            f"{row['posteriors'][row['class']]:.4f}",
            one_line(row["file"]),
            sep="\t",
        )
    if found := result.get("development"):
        from tallygram.reports.classification import confusion_cells

        tuned = f" with {result['method']}, tuned on them" * bool(found["tried"])
        rate = f"Error rate {found['error_rate']:.2%} on {found['files']:,} development files"
        print("\n" * bool(files) + f"{rate}{tuned}\n")
        print_table(confusion_cells(result))
        print(
            f"\nReport: {os.path.join(output, 'report.html')}"
            if output
            else "\nWith -o DIR, a report plots accuracy by length and by training size."
        )
    return None


def _by_name(flag: str, pairs: list[str] | None) -> dict[str, list[str]]:
    values = defaultdict(list)
    for pair in pairs or ():
        name, _, value = pair.partition("=")
        if not (name and value):
            raise tallygram.UsageError(f"{flag} takes NAME=..., not {pair!r}.")
        values[name].append(value)
    return dict(values)


@command("rescore", accepted.ModelOptions)
def rescore(
    model: ModelName,
    lists: Annotated[
        list[str],
        typer.Argument(metavar="NBEST...", help="Lists of SRILM, Moses, Kaldi or Eisner, or JSON."),
    ],
    weight: Annotated[
        float | None, _flag("--weight", "W", "Of the language model (default: 1).")
    ] = None,
    dev: Annotated[
        list[str] | None, _flag("--dev", "NBEST", "Lists to tune the weight on.")
    ] = None,
    reference: Annotated[
        list[str] | None, _flag("--reference", "FILE", "The right words, if the lists lack them.")
    ] = None,
    dev_reference: Annotated[
        list[str] | None, _flag("--dev-reference", "FILE", "The same for the --dev lists.")
    ] = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Choose from n-best lists, and print the word error rate."""
    result = tallygram.rescore(
        model,
        lists,
        weight=weight,
        dev=dev or None,
        reference=reference or None,
        dev_reference=dev_reference or None,
        **options,
    )
    if as_json:
        return print_json(result)
    for row in result["utterances"]:
        print(_rate(row["word_error_rate"]), one_line(row["id"]), one_line(row["text"]), sep="\t")
    print()
    return print_table(
        [
            ("Word error rate", _rate(result["word_error_rate"])),
            ("By acoustic score alone", _rate(result["acoustic_error_rate"])),
            ("Best possible", _rate(result["oracle_error_rate"])),
            ("Weight" + ", as tuned" * bool(dev), f"{result['weight']:.4g}"),
        ]
    )


def _rate(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.3f}"


@command("predict", accepted.ModelOptions)
def predict(
    model: ModelName,
    text: Annotated[
        str, typer.Argument(metavar="[WORDS]", help="The beginning of a sentence.")
    ] = "",
    top: Top = 10,
    complete: Annotated[bool, _flag("--complete", None, "The last word is only begun.")] = False,
    ranks: Annotated[
        bool, _flag("--ranks", None, "Show the rank of each of the words instead.")
    ] = False,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Print the likeliest next words."""
    if ranks and complete:
        raise tallygram.UsageError("give --ranks or --complete, not both.")
    rows = (
        tallygram.rank_words(model, text, top=top, **options)
        if ranks
        else tallygram.predict(model, text, top=top, complete=complete, **options)
    )
    if as_json:
        return print_json(rows)
    if not ranks:
        return print_table([(row["word"], f"{row['probability']:.4g}") for row in rows], (0, 1))
    cells = [
        (row["word"], str(row["rank"] or "unknown"), " ".join(row["likelier"])) for row in rows
    ]
    return print_table([("Word", "Rank", "Likelier words"), *cells], (0, 2))


@command("generate", accepted.ModelOptions)
def generate(
    model: ModelName,
    prompt: Annotated[
        str, typer.Argument(metavar="[WORDS]", help="How each sentence begins.")
    ] = "",
    count: Annotated[int, _flag("--count", "K", "How many sentences.")] = 1,
    seed: Annotated[int, _flag("--seed", "S", "The same seed gives the same sentences.")] = 0,
    temperature: Annotated[
        float, _flag("--temperature", "T", "Below 1 is tamer, above 1 wilder.")
    ] = 1.0,
    top_k: Annotated[
        int | None, _flag("--top-k", "K", "Draw from the K likeliest words only.")
    ] = None,
    max_tokens: Annotated[
        int, _flag("--max-tokens", "K", "Cut a sentence off after so many.")
    ] = 200,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Print random sentences from a model."""
    sentences = tallygram.generate(
        model,
        prompt,
        count=count,
        seed=seed,
        temperature=temperature,
        top_k=top_k,
        max_tokens=max_tokens,
        **options,
    )
    return print_json(sentences) if as_json else print(*map(one_line, sentences), sep="\n")


@command("choose", accepted.ModelOptions)
def choose(
    model: ModelName,
    sentence: Annotated[
        str, typer.Argument(metavar="SENTENCE", help='Like "federal {farm|form} credit".')
    ],
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Choose among confusable words by their context."""
    groups = tallygram.choose(model, sentence, **options)
    if as_json:
        return print_json(groups)
    for group in groups:
        odds, ratio = (
            f"{group[key]:,.2f}" if group[key] else "infinite"
            for key in ("odds", "likelihood_ratio")
        )
        print(f"{one_line(group['best']) or '(nothing)'}: odds {odds}, likelihood ratio {ratio}")
        print_table(
            [
                ("", row["text"] or "(nothing)", f"{row['posterior']:.6f}")
                for row in group["alternatives"]
            ],
            (1,),
        )
    return None


@command("collocations", accepted.CollocationOptions)
def collocations(
    source: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Text, or statistics.")],
    measure: Annotated[
        str,
        _flag("--measure", "M", "t-score, mutual-information, log-likelihood or good-turing-t."),
    ] = "t-score",
    word: Annotated[str | None, _flag("--word", "W", "Only pairs with this word.")] = None,
    side: Annotated[str, _flag("--side", "SIDE", "Of its partner: left, right or both.")] = "both",
    window: Annotated[int, _flag("--window", "K", "How far apart; 1 is adjacent.")] = 1,
    min_pair_count: Annotated[int, _flag("--min-pair-count", "K", "Leave out rarer pairs.")] = 1,
    top: Top = 20,
    punctuation: Annotated[
        bool, _flag("--punctuation", None, "Include tokens without a letter or digit.")
    ] = False,
    as_csv: Annotated[bool, _flag("--csv", None, "Print the result as CSV.")] = False,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Rank the pairs of words that go together."""
    if as_csv and as_json:
        raise tallygram.UsageError("give --csv or --json, not both.")
    rows = tallygram.collocations(
        source,
        measure=measure,
        word=word,
        side=side,
        window=window,
        min_pair_count=min_pair_count,
        punctuation=punctuation,
        top=top,
        **options,
    )
    counts = ("count", "first_count", "second_count")
    if as_json or as_csv:
        return (
            print_json(rows) if as_json else print_csv(rows, ("first", "second", "score", *counts))
        )
    cells = [
        (r["first"], r["second"], f"{r['score']:,.3f}", *(f"{r[key]:,}" for key in counts))
        for r in rows
    ]
    return print_table(
        [("First", "Second", measure, "Together", "First in all", "Second in all"), *cells], (0, 1)
    )


@command("search", accepted.ScoreOptions)
def search(
    documents: InputNames,
    query: Annotated[str, _flag("--query", "WORDS", "What to look for.")],
    top: Top = 10,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Rank files or rows for a query, by tf-idf cosine."""
    hits = tallygram.search(documents, query, top=top, **options)
    if as_json:
        return print_json(hits)
    cells = [
        (
            f"{h['score']:.4f}",
            h["file"] + (f", row {h['row']}" if "row" in h else ""),
            h.get("excerpt", ""),
        )
        for h in hits
    ]
    return print_table(cells, (1, 2))


@command("fileprob", accepted.EisnerOptions)
def fileprob(
    smoother: Smoother, train: Training, files: Files, as_json: AsJson = False, **options: Any
) -> None:
    """Eisner's program: the log2 probability of each file."""
    rows = tallygram.fileprob(smoother, train, files, **options)
    if as_json:
        return print_json(rows)
    return print(
        *(f"{row['log2_probability']:.6f}\t{one_line(row['file'])}" for row in rows), sep="\n"
    )


@command("textcat", accepted.EisnerOptions)
def textcat(
    smoother: Smoother,
    first: Annotated[str, typer.Argument(metavar="TRAIN1")],
    second: Annotated[str, typer.Argument(metavar="TRAIN2")],
    files: Files,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Eisner's program: which of two texts a file is more like."""
    rows = tallygram.textcat(smoother, first, second, files, **options)
    if as_json:
        return print_json(rows)
    for row in rows:
        print(one_line(row["class"]), one_line(row["file"]))
    for name in (first, second):
        alike = sum(row["class"] == name for row in rows)
        print(f"{alike} looked more like {one_line(name)} ({alike / len(rows):.2%})")
    return None


@command("speechrec", accepted.EisnerOptions)
def speechrec(
    smoother: Smoother, train: Training, files: Files, as_json: AsJson = False, **options: Any
) -> None:
    """Eisner's program: choose from n-best lists."""
    result = tallygram.speechrec(smoother, train, files, **options)
    if as_json:
        return print_json(result)
    for row in result["utterances"]:
        print(_rate(row["word_error_rate"]), one_line(row["id"]))
    return print(_rate(result["word_error_rate"]), "OVERALL")
