"""Round 3 where centers are means, and too many or too long for a table of costs: embeddings, and sparse rows.

In: weighted vectors in memory. Out: k means, found by splitting into 2k cells, merging by Ward's rule, and moving
single points. It imports `metrics`, and what that may.
"""
