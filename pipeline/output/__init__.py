"""The output folder.

In: labelled partitions, and the fit. Out: the files, published as one. It imports `report` and `transforms`.
"""
