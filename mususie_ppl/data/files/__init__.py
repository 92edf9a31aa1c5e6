"""Reading input files as people save them. `docs/input-files.md` lists the forms.

A file goes through these modules in turn:

- `formats` opens it and picks `delimited` (with `decoding`), `excel` or `parquet`, which give its cells;
- `layout` finds the header and the rows of data;
- `roles` decides what each column is;
- `numerals` turns cells into doubles, and `totals` looks for summary rows among them;
- `levels` reads the columns that hold categories;
- `tasks` gathers the rows of every file by task, and deals with missing values.

`building` makes `Tasks` of the outcome. On the way, `samples` joins a sample sheet, and `squares` refuses a
matrix that is given as rows.

The other inputs take the first two steps, and `matrices` reads their square matrices. `covariances` makes
tasks for DAGs of those alone. For summary statistics, `studies` puts together:

- `associations`, which reads a table of results, with `programs` for its format and `zscores` for z;
- `alleles`, which turns every table and matrix to the same alleles.
"""

from mususie_ppl.data.files.reader import read_tables
from mususie_ppl.data.files.tasks import Tables

__all__ = ["Tables", "read_tables"]
