"""Files of n-gram counts, which `--from-counts` reads in place of text and `writer` writes.

`reader` finds each file's layout and stages its n-grams, and `windows` makes statistics of them.
"""
