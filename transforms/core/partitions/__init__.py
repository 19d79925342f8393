"""The paper's P_i: small descriptions that any worker can turn into points.

In: a `Source` of rows. Out: a `Block` of prepared points, cached. It imports `plan`, and what that may.
"""
