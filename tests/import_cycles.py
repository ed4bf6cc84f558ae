"""A contract for import-linter, whose own `acyclic_siblings` overlooks cycles through an `__init__.py`."""

from importlinter import Contract, ContractCheck, output


class NoCycles(Contract):
    def check(self, graph, verbose):
        cycles = {
            frozenset(chain): (module, *chain)
            for module in sorted(graph.modules)
            for imported in sorted(graph.find_modules_directly_imported_by(module))
            if (chain := graph.find_shortest_chain(imported, module))
        }
        return ContractCheck(kept=not cycles, metadata={"cycles": list(cycles.values())})

    def render_broken_contract(self, check):
        for cycle in check.metadata["cycles"]:
            output.print_error(" -> ".join(cycle))
