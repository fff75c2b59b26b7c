"""What MkDocs needs in order to build the site from Markdown that is written to be read in the repository.

It adds a page for each notebook, file and folder that the manual links to, typesets the equations, checks quoted source
code, fits tables to a phone, and lets the search work with no server. mkdocs.yml loads it, both as hooks and as an
extension of mkdocstrings.
"""

import base64
import html
import itertools
import json
import logging
import os
import re
from pathlib import Path

import griffe
import latex2mathml.converter
import material
from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
# Code is matched too, so that what looks like a link inside it is passed over.
LINK = re.compile(r"^ *```.*?^ *```|`[^`\n]*`|\]\((?P<target>[^):#\s]+)(?P<anchor>#[^)\s]*)?\)", re.S | re.M)
EXCERPT = re.compile(r'^ *```python title="(.+?)"\n(.*?)^ *```', re.S | re.M)
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
log = logging.getLogger("mkdocs.hooks")


def on_files(files, config):
    """Point every link at a page of the site, and add the pages that stand for the rest of the repository."""

    def add(address, content):
        files.append(File.generated(config, address, content=content))

    def include(path):
        if path not in seen and DOCS not in path.parents:
            seen.add(path)
            add(address_of(path), relink(page_for(path, add), path))

    def relink(text, path):
        def link(match):
            if not match["target"] or not (target := (path.parent / match["target"]).resolve()).exists():
                return match[0]  # MkDocs reports a broken link.
            include(target)
            relative = Path(os.path.relpath(address_of(target), Path(address_of(path)).parent)).as_posix()
            return f"]({relative}{match['anchor'] or '' if target.suffix == '.md' else ''})"

        return LINK.sub(link, text)

    seen = set()
    for file in files.documentation_pages():
        for name in misquoted(file.content_string):
            log.warning(f"{file.src_uri} quotes lines that are not in {name}. Copy them again.")
        file.content_string = relink(file.content_string, DOCS / file.src_uri)
    include(ROOT / "CHANGELOG.md")
    add("instead-of-iframe-worker.js", search_worker())


def address_of(path):
    """Where a file or folder of the repository stands among the site's sources."""
    if DOCS in path.parents:
        return path.relative_to(DOCS).as_posix()
    if path.suffix == ".ipynb":
        return f"notebooks/{path.stem}.md"
    return f"repository/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def page_for(path, add):
    """The Markdown that shows a file or folder. `add` puts any image that it needs in the site."""
    if path.suffix == ".md":
        return path.read_text("utf-8")
    if path.suffix == ".ipynb":
        return "\n\n".join(notebook_blocks(path, add))
    name = path.relative_to(ROOT).as_posix()
    heading = f"---\nsearch: {{exclude: true}}\nhide: [navigation, toc]\n---\n# `{name}`\n\n"
    if path.is_dir():
        children = sorted(child.name for child in path.glob("[!._]*"))
        return heading + "".join(f"- [`{child}`]({path.name}/{child})\n" for child in children)
    return heading + f"````{path.suffix[1:]}\n{path.read_text('utf-8')}\n````\n"


def notebook_blocks(path, add):
    """A notebook's cells, with the outputs that were saved in it."""
    for number, cell in enumerate(json.loads(path.read_text("utf-8"))["cells"]):
        source = "".join(cell["source"])
        yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
        for count, output in enumerate(cell.get("outputs", [])):
            data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
            if "image/png" in data:
                name = f"{path.stem}-{number}-{count}.png"
                add(f"notebooks/{name}", base64.b64decode(data["image/png"]))
                yield f"![The figure that the code above draws]({name})"
            elif table := re.search(r'class="dataframe">(.*)</table>', data.get("text/html", ""), re.S):
                yield f"<table>{table[1]}</table>"
            else:
                yield f"```text\n{data.get('text/plain') or ''.join(output['text']).rstrip()}\n```"


def misquoted(markdown):
    """The files that a page quotes wrongly. A quotation is a block with a file as its title, and `...` marks a gap."""

    def unindented(text):
        return "".join(f"\n{line.strip()}" for line in text.splitlines() if line.strip()) + "\n"

    return [
        name
        for name, code in EXCERPT.findall(markdown)
        for lines in re.split(r"^ *\.\.\.$", code, flags=re.M)
        if unindented(lines) not in unindented((ROOT / name).read_text("utf-8"))
    ]


def on_page_content(content, page, **_):
    """Turn LaTeX into MathML, which browsers typeset with no script, and prepare the tables for a phone."""

    def typeset(match):
        formula = mathml(html.unescape(match[2]), "block" if match[1] == "div" else "inline")
        for command in re.findall(r"\\[a-zA-Z]+", formula):
            log.warning(f"{page.file.src_uri} has an equation with {command}, which cannot be typeset.")
        return f'<{match[1]} class="equation">{formula}</{match[1]}>'

    return EQUATION.sub(typeset, re.sub(r"<table>.*?</table>", stackable, content, flags=re.S))


def stackable(match):
    """Label the cells of a wordy table with three or more columns, so that site.css can stack them."""
    table = match[0]
    headings, cells = (re.findall(rf"<{tag}\b[^>]*>(.*?)</{tag}>", table) for tag in ("th", "td"))
    if len(headings) < 3 or all(len(re.sub("<.*?>", "", cell)) < 60 for cell in cells):
        return table
    labels = itertools.cycle(html.escape(html.unescape(re.sub("<.*?>", "", heading))) for heading in headings)
    return re.sub(r"<td\b", lambda _: f'<td data-label="{next(labels)}"', table)


def mathml(latex, display):
    # latex2mathml knows `aligned` only as `align*`, and leaves no room before an equation's number.
    latex = latex.replace("{aligned}", "{align*}").replace(r"\tag", r"\qquad\tag")
    return latex2mathml.converter.convert(latex, display=display)


def search_worker():
    """A script that starts the theme's search from text, as a browser will not start a worker from a local file.

    The theme would fetch a library for this, unless a script has "iframe-worker" in its name.
    """
    (worker,) = Path(material.__file__).parent.glob("templates/assets/javascripts/workers/search.*.min.js")
    address = f"URL.createObjectURL(new Blob([{json.dumps(worker.read_text('utf-8'))}]))"
    return f"Worker = class extends Worker {{ constructor() {{ super({address}) }} }}"


class Examples(griffe.Extension):
    """Show each example in a docstring as a block of code."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"^>>> .*(\n.+)*", "```pycon\n\\g<0>\n```", obj.docstring.value, flags=re.M)
