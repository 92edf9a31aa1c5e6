"""Reading input files as people save them. `docs/input-files.md` lists the forms.

A file goes through these modules in turn:

- `formats` opens it and picks `delimited` (with `decoding`), `excel` or `parquet`, which give its cells;
- `layout` finds the header and the rows of data;
- `roles` decides what each column is;
- `numerals` turns cells into doubles, and `totals` looks for summary rows among them;
- `tasks` gathers the rows of every file by task, and deals with missing values.
"""

from mususie_ppl.data.files.reader import read_tables
from mususie_ppl.data.files.tasks import Tables

__all__ = ["Tables", "read_tables"]
