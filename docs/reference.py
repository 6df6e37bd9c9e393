"""Write reference.md and commands.md from the docstrings and the commands' help."""

import inspect
from pathlib import Path

import click

import isomass as im
from isomass.cli.main import group
from isomass.support.cached import cached_property

SECTIONS = {
    "Meshes and files": ["Mesh", "read", "MeshData", "write"],
    "Remap": ["remap", "remap_columns", "regrid", "Remapper", "RemapResult", "load", "project"],
    "Advection": ["advect", "AdvectionResult"],
    "Optimal transport": ["optimal_transport", "TransportPlan", "barycenter"],
    "Ground states": ["ground_state", "GroundState", "particle_flow", "ParticleFlow"],
    "Threads and errors": ["set_threads", "IsomassError", "InputError", "ConvergenceError"],
}
MADE_BY_USERS = (im.Mesh, im.Remapper)


def call(name, function):
    """A signature without annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def entry(name, value):
    is_class = inspect.isclass(value)
    title = name if is_class and value not in MADE_BY_USERS else call(name, value)
    lines = [f"### `{title}`", "", "```text", inspect.getdoc(value)]
    for key, member in vars(value).items() if is_class else ():
        if key.startswith("_") and key != "__call__":
            continue
        if isinstance(member, property | cached_property):
            head, text = f".{key}", member.__doc__
        elif inspect.isroutine(getattr(value, key)):
            head = call("" if key == "__call__" else f".{key}", getattr(value, key))
            text = getattr(value, key).__doc__
        else:
            continue
        body = (f"    {line}".rstrip() for line in inspect.cleandoc(text).splitlines())
        lines += ["", f"{name if isinstance(member, classmethod) else 'x'}{head}", *body]
    return [*lines, "```", ""]


def python_page():
    lines = ["# Python reference", "", "`import isomass as im`. Below, `x` is an instance.", ""]
    for title, names in SECTIONS.items():
        lines += [f"## {title}", ""]
        lines += [line for name in names for line in entry(name, getattr(im, name))]
    lines += ["## The gallery", "", "`im.gallery` holds the papers' test problems.", ""]
    lines += ["| Module | Holds | Names |", "| --- | --- | --- |"]
    for name in im.gallery.__all__:
        module = getattr(im.gallery, name)
        names = ", ".join(f"`{each}`" for each in module.__all__)
        lines.append(f"| `{name}` | {module.__doc__.splitlines()[0]} | {names} |")
    return lines


def commands_page():
    lines = [
        "# Command reference",
        "",
        "Results go to standard output, and notes and progress to standard error.",
        "The exit status is 0 for success, 2 for bad input, 1 for a solver that did not converge,",
        "and 130 after Ctrl-C.",
    ]
    top = click.Context(group, info_name="isomass", terminal_width=100, max_content_width=100)
    for name in group.list_commands(top):
        command = group.get_command(top, name)
        text = command.get_help(click.Context(command, top, name))
        lines += ["", f"## `isomass {name}`", "", "```text", text, "```"]
    return lines


if __name__ == "__main__":
    for name, page in (("reference.md", python_page()), ("commands.md", commands_page())):
        Path(__file__).with_name(name).write_text("\n".join(page) + "\n", encoding="utf-8")
