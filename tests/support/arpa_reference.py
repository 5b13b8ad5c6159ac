"""ARPA files in plain Python: a dict of entries, and the backoff rule."""

import itertools

import pytest


def read_arpa(path):
    """{n-gram: (log10 probability, log10 backoff weight)}"""
    entries, order = {}, 0
    for line in path.read_text("utf-8").split("\n"):
        if line.startswith("\\"):
            order = int(line[1:-7]) if line.endswith("-grams:") else 0
        elif order and line:
            fields = line.replace("\t", " ").split(" ")
            entries[tuple(fields[1 : order + 1])] = (
                float(fields[0]),
                sum(map(float, fields[order + 1 :])),
            )
    return entries


def arpa_text(entries, order):
    sections = [[g for g in entries if len(g) == n] for n in range(1, order + 1)]
    lines = ["\\data\\", *(f"ngram {n}={len(s)}" for n, s in enumerate(sections, 1))]
    for n, section in enumerate(sections, 1):
        lines += ["", f"\\{n}-grams:"]
        for ngram in section:
            probability, backoff = entries[ngram]
            lines.append(f"{probability}\t{' '.join(ngram)}" + f"\t{backoff}" * bool(backoff))
    return "\n".join([*lines, "", "\\end\\", ""])


def log10(entries, ngram, order):
    ngram = tuple(word if (word,) in entries else "<unk>" for word in ngram[-order:])
    if ngram in entries:
        return entries[ngram][0]
    return entries.get(ngram[:-1], (0, 0))[1] + log10(entries, ngram[1:], order)


def assert_normalized(model, words, tolerance=1e-5):
    for length in range(min(model.order, 4)):
        for context in itertools.product(["<s>", "<unk>", *words], repeat=length):
            assert model.distribution(context).sum() == pytest.approx(1, abs=tolerance), context
