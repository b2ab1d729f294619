"""What positions are worth, today and on each path.

positions -> instruments, bound to today's market -> their values in a later market -> P&L
"""
