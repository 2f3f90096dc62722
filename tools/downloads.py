"""A Sphinx extension that puts on the site what a reader can take away.

| Address | Holds |
|---|---|
| downloads/ | the wheel, the archive of notebooks, and the PDF if it has been built |
| slides/ | one file for each lecture |
| _sources/ | each notebook alone |

The role ``{download-link}`text <address>``` links to them. The tag ``with_pdf`` is for ``only``.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import editions
import labs
import nbformat
from docutils import nodes
from editions import CHAPTERS
from handouts import handout
from nbformat import NotebookNode
from numbering import Numbering
from portable import portable
from sphinx.application import Sphinx
from sphinx.util.docutils import ReferenceRole

import slides

ROOT = CHAPTERS.parent
ARCHIVE = "plqsolve-book"
PDF = "plqsolve.pdf"

README = """\
# Robust System Identification

| Where | What |
|---|---|
| this folder | the chapters, with their outputs and solved exercises |
| handouts | the chapters with blanks in place of the solutions |
| labs | the computer classes |
| slides | the lectures, to open in a browser |

With Python 3.11 to 3.14, run these commands in this folder. On Windows, write `py` for `python3`
and `.venv\\Scripts\\python` for `.venv/bin/python`.

    python3 -m venv .venv
    .venv/bin/python -m pip install -r requirements.txt
    .venv/bin/python -m jupyterlab
"""


class DownloadLink(ReferenceRole):
    """A link to a file of the site that is not a page. In print it is plain text."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        """Make the address relative to the page."""
        if self.env.app.builder.format != "html":
            return [nodes.Text(self.title)], []
        address = "../" * self.env.docname.count("/") + self.target
        return [nodes.reference("", self.title, refuri=address, internal=True)], []


def _build_wheel(folder: Path) -> Path:
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    process = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if process.returncode:
        raise RuntimeError(f"The wheel could not be built:\n{process.stderr}")
    return next(folder.glob("*.whl"))


def _save(notebook: NotebookNode, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, path)


def _write_singles(folder: Path, notebooks: dict[str, NotebookNode], numbering: Numbering) -> None:
    for page, notebook in notebooks.items():
        path = folder / f"{page}.ipynb"
        _save(portable(notebook, page, numbering, {}), path)
        # A page that is opened from disk can load a script, and nothing else: see download.js.
        script = f"saveNotebook({json.dumps(path.name)}, {json.dumps(path.read_text('utf-8'))});"
        path.with_suffix(".ipynb.js").write_text(script, encoding="utf-8")


def _write_notebooks(
    folder: Path, notebooks: dict[str, NotebookNode], numbering: Numbering
) -> None:
    files = {page: f"{page}.ipynb" for page in notebooks}
    for page, notebook in notebooks.items():
        _save(portable(notebook, page, numbering, files), folder / files[page])
    handouts = {page: f"handouts/{name}" for page, name in files.items() if page[0].isdigit()}
    for page, name in handouts.items():
        blank = handout(editions.read(CHAPTERS / files[page]))
        _save(portable(blank, page, numbering, files | handouts), folder / name)


def _write(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.name != "html":
        return
    site, instructors = Path(app.outdir), app.config.for_instructors
    downloads, sources = site / "downloads", site / "_sources" / "chapters"
    for folder in (downloads, sources, site / "slides"):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)

    notebooks, numbering = {}, Numbering(site)
    for path in sorted(Path(app.env.doc2path(name)).resolve() for name in app.env.found_docs):
        if path.suffix == ".ipynb":
            page = path.relative_to(CHAPTERS).with_suffix("").as_posix()
            notebooks[page] = editions.read(path, instructors=instructors)
        elif path.parent == CHAPTERS:
            shutil.copy(path, sources)
    _write_singles(sources, notebooks, numbering)
    slides.write_slides(site / "slides", numbering)
    wheel = _build_wheel(downloads)
    if "with_pdf" in app.tags:
        shutil.copy(site.with_name(PDF), downloads)

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, ARCHIVE)
        _write_notebooks(folder, notebooks, numbering)
        shutil.copytree(site / "slides", folder / "slides")
        shutil.copy(wheel, folder)
        shutil.copy(ROOT / "LICENSE", folder)
        (folder / "README.md").write_text(README, encoding="utf-8")
        requirements = [f"./{wheel.name}[notebooks]", "jupyterlab>=4.2"]
        if instructors:
            labs.write_course(folder / "course")
            requirements.append("nbgrader")
        (folder / "requirements.txt").write_text("\n".join(requirements) + "\n")
        shutil.make_archive(str(downloads / ARCHIVE), "zip", scratch, ARCHIVE)


def _look_for_pdf(app: Sphinx) -> None:
    if Path(app.outdir).with_name(PDF).is_file():
        app.tags.add("with_pdf")


def setup(app: Sphinx) -> dict[str, bool]:
    """Write the downloads once the pages are built."""
    app.add_role("download-link", DownloadLink())
    app.connect("config-inited", lambda app, _: _look_for_pdf(app))
    app.connect("build-finished", _write)
    return {"parallel_read_safe": True}
