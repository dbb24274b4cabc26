"""The public surface as sorted lines. Run as a script, it prints that of the installed nmri."""

import importlib
import inspect

import typer.main

from nmri.cli.main import app
from nmri.settings import setting_names
from nmri.store.schema import RELEASE

_MODULES = ("nmri", "nmri.plots", "nmri.reflectometry", "nmri.clocks")


def surface():
    lines = [f"setting {name}" for name in setting_names()]
    lines += [f"variable {name}.{v.name}" for name, own in RELEASE.items() for v in own.variables]
    lines += _of_command(typer.main.get_command(app), "nmri")
    for module in map(importlib.import_module, _MODULES):
        for name in module.__all__:
            lines.append(f"name {module.__name__}.{name}")
            if inspect.isfunction(member := getattr(module, name)):
                arguments = inspect.signature(member).parameters
                lines += [f"argument {module.__name__}.{name} {own}" for own in arguments]
    return sorted(lines)


def _of_command(command, path):
    flags = [flag for own in command.params for flag in (*own.opts, *own.secondary_opts)]
    lines = [f"command {path}", *(f"flag {path} {flag}" for flag in flags if flag[0] == "-")]
    for name, inner in getattr(command, "commands", {}).items():
        lines += _of_command(inner, f"{path} {name}")
    return lines


if __name__ == "__main__":
    print("\n".join(surface()))
