"""Users' data files, read as they really save them.

A file passes through these steps, each in modules of its own:

1. bytes: `unpack`;
2. rows of text: `delimited`, `workbook` or `records`, each giving a `grid`;
3. named columns: `layout`, `table`, `column`;
4. numbers: `numbers`, `units`, `values`; times: `stamps`, `dates`, `time_columns`, `times`, `clocks`,
   `timeline`;
5. a series (`samples`, `gaps`, `placing`) or a log of visits (`visit_columns`, `visits`).

What the file leaves open is asked for by an InputError that names the setting. What took judgement is told in
a note.
"""

from gridflock.scenario.readers.placing import read_columns, read_series
from gridflock.scenario.readers.series import Series
from gridflock.scenario.readers.units import Quantity
from gridflock.scenario.readers.visits import VisitLog, read_visits

__all__ = ["Quantity", "Series", "VisitLog", "read_columns", "read_series", "read_visits"]
