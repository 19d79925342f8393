"""Text formats: encodings, dialects, row boundaries, and what a sample of cells shows of its columns.

In: stored bytes. Out: Arrow columns, for any run of rows. It imports the base of `files`, `tables` and `core`.
"""
