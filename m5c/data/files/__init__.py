"""Read a file as a DataFrame. This package knows no statistics, and nothing in the fit imports it.

`read.py` is the way in. `formats.py` identifies the file, and one reader for each format returns its cells. Text
files, sheets and HTML tables are only rows of cells, so `grid.py` finds the table in them, with the help of
`header.py`, `footnotes.py` and `totals.py`. Last, `conversion.py` turns text into numbers and dates.

The priorities, in order, are that a clean table is read exactly as it is, that an ambiguous one gets a message that
names the cause and the way out, and that an untidy one is repaired with a notice.
"""
