"""The command: flags, reading files, assembling the graph, writing results. Only its flags are public."""
