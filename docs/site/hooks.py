"""MkDocs hooks: the pages that live outside docs/, the reference, and search with no server.

Links are written as they work in the repository. They are turned here into links within the site,
and MkDocs then checks them all.
"""

import inspect
import json
import logging
import posixpath
import re
import textwrap
from pathlib import Path

import click
import griffe
from mkdocs.structure.files import File

import isomass as im
from isomass.cli.main import group

ROOT = Path(__file__).parents[2]
OUTSIDE = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "licence.md",
}
# Code comes first, so that what looks like a link inside it is passed over.
LINK = re.compile(r'```.*?```|`[^`\n]*`|(?P<before>\]\(|<img src=")(?P<target>[^)"\s]+)', re.DOTALL)
log = logging.getLogger("mkdocs.hooks.isomass")

griffe.stdlib_decorators["isomass.support.cached.cached_property"] = {"property"}


def on_files(files, config):
    made = {page: (ROOT / name).read_text(encoding="utf-8") for name, page in OUTSIDE.items()}
    made["licence.md"] = f"# Licence\n\n```text\n{made['licence.md']}```\n"
    made["examples.md"] = examples()
    made["site/iframe-worker.js"] = search_worker(files)
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, page, config, files):
    name = page.file.src_uri
    if name == "reference.md":
        markdown = python_reference(markdown)
    elif name == "commands.md":
        markdown = command_reference(markdown)
    folder = "" if name in OUTSIDE.values() else "docs"

    def relink(match):
        if not match["target"] or match["target"].startswith("#") or "://" in match["target"]:
            return match[0]
        target = in_site(posixpath.normpath(posixpath.join(folder, match["target"])))
        if "img" in match["before"] and target not in files.src_uris:  # MkDocs checks no HTML.
            log.warning("%s shows the picture %s, which does not exist", name, target)
        return match["before"] + target

    return LINK.sub(relink, markdown)


def in_site(link):
    """Turn a link from the root of the repository into one from the root of the site."""
    path, mark, anchor = link.partition("#")
    if path == "examples":
        return "examples.md"
    if path.startswith("examples/"):
        return f"examples.md#{Path(path).name.replace('.', '')}"
    if path.startswith("docs/"):
        return link.removeprefix("docs/")
    return OUTSIDE.get(path, f"../{path}") + mark + anchor


def examples():
    parts = ["# Examples", "These programs are in the repository's folder `examples`."]
    for path in sorted(ROOT.glob("examples/*.py")):
        parts += [f"## {path.name}", f"```python\n{path.read_text(encoding='utf-8')}```"]
    return "\n\n".join(parts)


def python_reference(markdown):
    """Put the docstrings in place of the index: its rows give the sections and their names."""
    parts = [markdown.partition("<!--")[0]]
    for title, names in re.findall(r"^\| (.+) \| (`.+) \|$", markdown, re.MULTILINE):
        parts.append(f"## {title}")
        for name in re.findall(r"`(\w+)`", names):
            parts.append(gallery() if name == "gallery" else f"::: isomass.{name}")
    return "\n\n".join(parts)


def gallery():
    parts = ["These modules hold meshes, fields and flows to try things on."]
    for name in im.gallery.__all__:
        path = f"isomass.gallery.{name}"
        options = {"heading": f"gallery.{name}", "members": getattr(im.gallery, name).__all__}
        parts.append(f"::: {path}\n    options: {json.dumps(options)}")
    return "\n\n".join(parts)


def command_reference(markdown):
    """Put each command's help in place of the index."""
    parts = [markdown.partition("<!--")[0]]
    top = click.Context(group, info_name="isomass")
    for name in group.list_commands(top):
        command = group.get_command(top, name)
        context = click.Context(command, top, name)
        usage = " ".join(["isomass", name, *command.collect_usage_pieces(context)])
        parts += [f"## isomass {name}", f"```text\n{usage}\n```"]
        for paragraph in inspect.cleandoc(command.help).split("\n\n"):
            if paragraph.startswith("\b"):  # Click's mark for lines that must not be rewrapped.
                paragraph = f"```text\n{textwrap.dedent(paragraph[2:])}\n```"
            parts.append(paragraph)
        options = filter(None, (each.get_help_record(context) for each in command.params))
        parts += [f"`{flags}`\n:   {text}" for flags, text in options if flags.startswith("-")]
    return "\n\n".join(parts)


def search_worker(files):
    """Return a script that starts the theme's search from a string.

    A browser starts no worker from a file:// address, so search would need a server without it.
    """
    (worker,) = (f for f in files if re.search(r"workers/search\..*\.js$", f.src_uri))
    return f"""if (location.protocol === "file:") {{
  const source = new Blob([{json.dumps(worker.content_string)}], {{type: "text/javascript"}});
  window.Worker = class extends Worker {{
    constructor() {{ super(URL.createObjectURL(source)); }}
  }};
}}
"""
