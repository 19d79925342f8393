"""Speed, memory and quality, as ratios to peers in the same run. docs/benchmarks.md has the method and the figures."""
