"""The last passes: the exact boundary of the z outliers, each point's label, and the summary.

In: a `Solution`, and partitions. Out: their `Labels`, and the one `Fit`. It imports `optimum`, and what that may.
"""
