"""What programs may rely on, as data: commands, flags and public signatures.

At a release, `python tests/releases/surface.py > tests/releases/VERSION/surface.json` pins it.
"""

import inspect
import json
from importlib import import_module

import typer.main

EVERYTHING_EXPORTED = ["", ".case", ".optimality", ".report", ".studies", ".vspd"]
NAMED = {
    ".algebra": "add_cost amend look_up names pick positions sum_at sum_named total",
    ".cases.paper": "four_node single_node",
    ".cli": "main",
    ".errors": "DrmodelWarning InputError NoSolutionError",
    ".files": "read_netcdf write_netcdf",
    ".mip": "build_model check_options",
    ".network": "find_loops",
    ".optimality.ordered_sets": "add_implication add_weights",
    ".progress": "shown",
    ".stacks.files": "read_stacks write_stacks",
}


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """A class's bases and public attributes. Only drmodel itself constructs them."""
    own = [*vars(kind), *getattr(kind, "__dataclass_fields__", ())]
    return sorted({name for name in own if not name.startswith("_")} | {b.__name__ for b in kind.__mro__})


def commands():
    group = typer.main.get_command(find("linopy_dr.cli.app"))
    return {
        name: {
            p.opts[0]: {
                "required": p.required,
                "default": repr(p.default),
                "flag": getattr(p, "is_flag", False),
            }
            for p in command.params
        }
        for name, command in {"": group, **group.commands}.items()
    }


def surface():
    names = {module: import_module(f"linopy_dr{module}").__all__ for module in EVERYTHING_EXPORTED}
    names |= {module: listed.split() for module, listed in NAMED.items()}
    found = {f"linopy_dr{module}.{name}": None for module, listed in names.items() for name in listed}
    found = {path: find(path) for path in sorted(found)}
    return {
        "commands": commands(),
        "functions": {path: parameters(each) for path, each in found.items() if not inspect.isclass(each)},
        "classes": {path: members(each) for path, each in found.items() if inspect.isclass(each)},
    }


if __name__ == "__main__":
    # A line for each entry keeps the file short enough to read.
    sections = (
        f'"{section}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in entries.items()) + "\n}"
        for section, entries in surface().items()
    )
    print("{" + ",\n".join(sections) + "}")
