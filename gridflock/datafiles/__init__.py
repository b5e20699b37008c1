"""Users' data files, read as they really save them.

A file passes through `formats` (bytes to rows of text), `table` (named columns) and `time`, and ends as one of
`series` or as a log of `visits`.

What the file leaves open is asked for by an InputError that names the setting. What took judgement is told in
a note.
"""
