"""report.html, and the sentences that it shares with the terminal.

In: an `Explanation`. Out: one page that needs no other file. It imports `explain`, and what that may.
"""
