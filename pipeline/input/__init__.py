"""From files to partitions of points."""
