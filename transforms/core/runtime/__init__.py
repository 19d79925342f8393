"""What the mathematics runs on: compiled kernels, threads, a cache, a scratch folder, and users' code by name.

In: functions and opaque values. Out: the same, faster. It imports only `errors`.
"""
