"""Reading input files as people save them. `docs/input-files.md` lists the forms.

`formats` opens any file as a `grid` of text, which becomes a `table`, whose `cells` are names or numbers.
One `reading` holds the options, and records what was done. From tables:

- `observations` makes one long frame, with any `genotypes` and `samples`, for `Tasks.from_frame`. It asks
  `roles` what each column is, and `unusable` which rows cannot stay.
- `covariances` reads `matrices` for `Tasks.from_covariance`.
- `gwas` reads them as LD beside association results, for `Tasks.from_summary`.
- `answers` reads someone else's PIPs.
"""

from mususie_ppl.data.files.observations import Tables, read_tables

__all__ = ["Tables", "read_tables"]
