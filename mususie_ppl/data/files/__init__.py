"""Reading input files as people save them. `docs/input-files.md` lists the forms.

Any table goes through `formats`, which gives its `grid` of cells, and `layout`, which finds the `table` in
that. `numbers` settles the decimal mark. Then:

- `observations` makes one long frame of tables, `genotypes` and `samples`, for `Tasks.from_frame`. It asks
  `roles` what each column is, and `totals` and `incomplete` which rows cannot stay.
- `covariances` reads `matrices` for graphs, and `gwas` reads them as LD beside association results.
- `answers` reads someone else's PIPs.
"""

from mususie_ppl.data.files.observations import Tables, read_tables

__all__ = ["Tables", "read_tables"]
