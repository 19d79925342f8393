"""Rounds 1 and 2: the paper's construction in `paper`, and the budgeted one in `budget`.

In: partitions. Out: the weighted `Coreset` T. It imports `partitions`, and what that may.
"""
