"""Searches for means that need no table of costs: for embeddings and sparse rows, and at high effort.

In: weighted vectors in memory. Out: k means, found by splitting into 2k cells, merging by Ward's rule, and moving
single points and whole centers (`finding`), or improved by recombining solutions (`evolving`).
It imports `metrics`, and what that may.
"""
