"""The passes that get nearer to the optimum under `effort="high"`, and that prove how near under `certify`.

In: a `Solution`, and partitions. Out: cheaper centers to try, and a lower bound.
It imports `strategies`, and what that may.
"""
