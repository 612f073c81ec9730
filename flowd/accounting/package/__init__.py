"""The audit package: a month of a ledger in one zip, which can be checked anywhere.

It holds the ledger's own rows, and files for people that follow from those rows. Packages are kept
for years, so every later flowd must be able to check one of an earlier format.
"""

from flowd.accounting.package.checking import check_package
from flowd.accounting.package.manifest import Manifest
from flowd.accounting.package.settings import settings_of
from flowd.accounting.package.writing import excerpt_for, manifest_of, write_package

__all__ = [
    "Manifest",
    "check_package",
    "excerpt_for",
    "manifest_of",
    "settings_of",
    "write_package",
]
