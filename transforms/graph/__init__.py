"""The Beam plumbing that the transforms share: steps, ordered merges, passes, progress, and the shuffle of elements.

In and out: PCollections. It imports Beam, `files`, `tables` and `core`.
"""
