"""A description of the public names, their parameters and the command's flags."""

import argparse
import inspect

import kronscale_gpu as ks
from kronscale_gpu.cli import build_parser


def parameters_of(function):
    return [
        [name, parameter.kind.name, repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def public_names():
    """Map each public name to its parameters, or to None if it is not a function."""
    objects = {name: getattr(ks, name) for name in ks.__all__}
    objects |= {f"circuits.{name}": getattr(ks.circuits, name) for name in ks.circuits.__all__}
    for owner in (ks.Decomposition, ks.Layout, ks.circuits.Circuit):
        members = ["__init__", *(name for name in dir(owner) if name[0] != "_")]
        objects |= {f"{owner.__name__}.{name}": getattr(owner, name) for name in members}
    objects |= {f"Options.{name}": None for name in ks.Options.__annotations__}
    return {
        name: parameters_of(value) if inspect.isroutine(value) else None
        for name, value in objects.items()
    }


def command_flags():
    """Map each subcommand's flags and arguments to their choices, or to None if any will do."""
    (commands,) = (
        action.choices
        for action in build_parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    return {
        f"{command} {flag}": action.choices and sorted(action.choices)
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }
