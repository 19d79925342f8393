"""The passes after round 3, which try better centers on all the points: Lloyd steps, or swaps where there are no means.

In: round 3's answers, and partitions. Out: a `Solution` that is never worse. It imports `coreset`, and what that may.
"""
