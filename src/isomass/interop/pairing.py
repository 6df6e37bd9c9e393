"""The sites of a source and a target, put in one space."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from isomass.errors import InputError
from isomass.files.netcdf.domain import ELSEWHERE
from isomass.files.request import Note, Request
from isomass.files.same_space import require_same_space, with_zones_placed
from isomass.interop.sites import Site, bare_site, revolved
from isomass.interop.table import library_of, required_library
from isomass.mesh import Mesh, geometry_of
from isomass.support.comm import SERIAL, Communicator

Finder = Callable[..., Site]  # It takes the choices of a `Request`.

# Of the notes of a reader, these tell of a guess that may be wrong. The others are routine.
_GUESSES = re.compile(
    "nothing (says|gives|places)|as HEALPix|changes along|merely count|are ignored|leave gaps"
)


def warn(text: str) -> None:
    """Tell the user of a guess, or of something that is left out."""
    warnings.warn(text, stacklevel=2)


def mesh_of(thing: Any, block: str | None, sphere: bool) -> Mesh:
    """Do the work of `Mesh.of`."""
    if isinstance(thing, Mesh):
        return thing
    site = finder(thing, "the object", block=block)(sphere=sphere)
    return _remembering(replace(site, decides=False))


def meshes_of(source: Any, target: Any) -> tuple[Mesh, Mesh]:
    """Return the meshes of a `Remapper`, of which either may be given as a user's object."""
    for thing, name in ((source, "source"), (target, "target")):
        if library_of(thing) is None:
            geometry_of(thing, name)
    return meshes_found(finder(source, "the source"), finder(target, "the target"))


def meshes_found(source: Finder, target: Finder) -> tuple[Mesh, Mesh]:
    """Return the meshes of two objects, which remember how they lay there."""
    ours, theirs = paired(source, target, warn)
    return _remembering(ours), _remembering(theirs)


def finder(thing: Any, name: str, **fixed: Any) -> Finder:
    """Return what finds the site of a mesh or of an object, which errors call by this `name`."""
    if isinstance(thing, Mesh):
        return lambda **choices: thing._site or bare_site(thing)
    library = required_library(thing, name, "; a Mesh will do too")

    def find(**choices: Any) -> Site:
        try:
            site = library.site_of(thing, Request(**{**fixed, **choices}))
        except InputError as error:
            advice = "give its mesh as source=" if name == "the data" else "build a Mesh for it"
            cause = str(error).replace(ELSEWHERE, advice)
            cause = cause.replace("block= or with --block", "Mesh.of(..., block=NAME)")
            raise InputError(f"cannot find the mesh of {name}: {cause}") from None
        return replace(site, library=library, decides=True)

    return find


def paired(
    source: Finder, target: Finder, note: Note, comm: Communicator = SERIAL
) -> tuple[Site, Site]:
    """Return the two sites. If one is on the sphere or axisymmetric, the other becomes so too.

    If a grid has more dimensions than the other mesh, its last axes are taken as levels.
    """
    finders, sites = (source, target), [source(), target()]
    sites = _with_zones_placed(sites)
    for k, find in enumerate(finders):
        own, other, choices = sites[k], sites[1 - k].mesh, dict[str, Any]()
        axes = own.domain.axes if own.domain else ()
        block = ",".join(axis.name for axis in axes[: other.dim])
        if axes and own.mesh.dim > other.dim and block in own.data.blocks:
            choices["block"] = block
        if choices and sites[1 - k].data._layout.zones is not None:
            own = sites[k] = find(**choices)
            sites = _with_zones_placed(sites)
            other = sites[1 - k].mesh
        if other.space == "sphere" != own.mesh.space:
            choices["sphere"] = True
        if choices:
            try:
                sites[k] = find(**choices)
            except InputError as error:
                if "sphere" not in choices:
                    raise
                which = ("target", "source")[k]
                raise InputError(f"the {which} is on the sphere, but {error}") from None
    if not any(site.bare for site in sites) and sites[0].mesh.space == sites[1].mesh.space:
        require_same_space(sites[0].data, sites[1].data, note, comm)
    if any(site.mesh.space == "axisymmetric" for site in sites):
        return revolved(sites[0]), revolved(sites[1])
    return sites[0], sites[1]


def _with_zones_placed(sites: list[Site]) -> list[Site]:
    if any(site.bare for site in sites):
        return sites
    placed = with_zones_placed(sites[0].data, sites[1].data)
    return [s if s.data is d else replace(s, data=d) for s, d in zip(sites, placed, strict=True)]


def _remembering(site: Site) -> Mesh:
    if not site.bare and site.mesh._site is None:
        for text in filter(_GUESSES.search, site.data.notes):
            warn(text.replace("healpix= or --healpix", "source=Mesh.healpix(nside, nest)"))
        site.mesh._site = site
    return site.mesh
