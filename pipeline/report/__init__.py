"""report.html: one page that needs nothing else.

In: the fit, its summary and its notable rows. Out: HTML. It imports `notable` and `transforms`.
"""
