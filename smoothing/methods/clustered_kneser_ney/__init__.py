"""Clustered Kneser-Ney: word classes decide what a one-word context backs off to."""
