"""Packages that are no dependency, and load only when a user's objects or files need them."""

from importlib import import_module
from types import ModuleType

from isomass.errors import InputError


def optional(package: str, purpose: str) -> ModuleType:
    """Import a package that is not a dependency. Raises InputError if it is not installed."""
    try:
        return import_module(package)
    except ImportError:
        name = package.partition(".")[0]
        raise InputError(f"{purpose} needs the package {name}: pip install {name}") from None
