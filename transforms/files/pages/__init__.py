"""Reads Parquet columns of numbers that have no nulls, page by page. It takes a column chunk, and gives an array.

Writers mark nearly every column as optional, and Arrow then spends most of its time on a definition level for each
value. Nor can it skip the pages before some rows. Anything else in a chunk, and any damage, is left to Arrow.
"""
