"""The mathematics, with no Beam, no files and no flags. Nothing here is public unless `transforms` exports it.

In: partitions of points, and a `Plan`. Out: each point's label, and a `Fit`. The stages, in order, are `partitions`,
`coreset`, `round3`, `refine` and `labels`. `strategies` chooses how the middle three are done, and `local` runs them in
one process. It imports nothing else of the project.
"""
