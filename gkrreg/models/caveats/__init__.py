"""The warnings and notes about linear fits: when each is given, and its words.

A *caveat* is a sentence, beginning in lower case, that says why a result is doubtful and what to try instead.
The numbers stay as they are. The fit warns of each caveat once, and its summary repeats it as a note.
"""
