"""What the clusters are, how well apart they lie, and whether the data has drifted.

In: each partition's `Labels`, in the labelling pass. Out: an `Explanation`, the same in every entry. It imports
`tables` and `core`, and no Beam.
"""
