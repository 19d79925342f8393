"""From labelled partitions to the output folder."""
