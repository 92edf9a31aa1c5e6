"""Summary statistics in files.

`studies` puts together each task's `associations` and its `ld`. `programs` knows each program's columns,
`zscores` takes z from them, and `alleles` turns every table and matrix to the same alleles.
"""
