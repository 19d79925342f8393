"""Storage, and one file for each format.

In: a path or a glob. Out: a `Table` for each file, and partitions that describe runs of their rows. It imports Beam's
file systems, `tables` and `core`.
"""
