"""A contract for import-linter: other packages import only what a folder's `__init__.py` offers."""

import ast
from pathlib import Path

from importlinter import Contract, ContractCheck, fields, output


class FacesContract(Contract):
    """An import from another package names a folder, or a module in that folder's `__all__`."""

    container = fields.StringField()

    def check(self, graph, verbose):
        breaches = [
            (importer, imported)
            for importer in sorted(graph.modules)
            for imported in sorted(graph.find_modules_directly_imported_by(importer))
            if all(name.startswith(f"{self.container}.") for name in (importer, imported))
            and _package(importer) != _package(imported)
            and not _is_public(imported)
        ]
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check):
        for importer, imported in check.metadata["breaches"]:
            output.print_error(f"{importer} imports {imported}; import from its folder instead")


def _package(module):
    return module.split(".")[:2]


def _is_public(module):
    path = Path(*module.split("."))
    return path.is_dir() or len(path.parts) == 2 or path.name in _exports(path.parent)


def _exports(folder):
    for statement in ast.parse((folder / "__init__.py").read_text()).body:
        if isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) == "__all__":
            return ast.literal_eval(statement.value)
    return []
