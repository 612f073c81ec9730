"""The audit package: a month of a ledger in one zip, which can be checked anywhere.

It holds the ledger's own rows, and files for people that follow from those rows. Packages are kept
for years, so every later flowd must be able to check one of an earlier format.
"""
