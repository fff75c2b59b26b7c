"""From files to checked inputs.

A reader reads what a file states. Where the file leaves its meaning open, the reader stops and names the key that
settles it. The size of a number may rule a reading out, but never chooses between two that are both possible.

`table` opens any file, `cells` reads numbers and dates, `words` holds every synonym, and `where` keeps chosen rows.
`layout` finds series by age, term or period on a sheet, once `formats` has tidied any published format that it knows.
The other modules each read one kind of input.
"""
