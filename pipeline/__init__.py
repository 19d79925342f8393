"""The command. Only its flags are public.

In: flags. Out: a folder of results, and a few lines on the terminal. It may import all of `transforms`, and it alone
speaks of --flags.
"""
