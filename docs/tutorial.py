"""Runs tutorial.ipynb, keeps its outputs, and writes tutorial.md from it: `make tutorial`."""

import base64
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent
NOTEBOOK = HERE / "tutorial.ipynb"


def execute(notebook, folder):
    where = {"metadata": {"path": str(folder)}}
    NotebookClient(notebook, timeout=300, record_timing=False, resources=where).execute()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # A progress bar leaves an empty one.
        cell.outputs = [x for x in cell.outputs if x.get("data") != {"text/plain": ""}]


def as_page(notebook):
    """The Markdown, and its pictures by their paths."""
    parts, pictures = [], {}
    for cell in notebook.cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for data in (output["data"] for output in cell.get("outputs", ())):
            if "image/png" in data:
                path = f"tutorial/{len(pictures) + 1}.png"
                pictures[path] = base64.b64decode(data["image/png"])
                parts.append(f"![The figure that this draws]({path})")
            else:
                lines = map(str.rstrip, data["text/plain"].splitlines())
                parts.append("\n".join(["```", *lines, "```"]))
    return "\n\n".join(parts) + "\n", pictures


if __name__ == "__main__":
    notebook = nbformat.read(NOTEBOOK, 4)
    with tempfile.TemporaryDirectory() as folder:
        execute(notebook, folder)
    nbformat.write(notebook, NOTEBOOK)
    page, pictures = as_page(notebook)
    (HERE / "tutorial.md").write_text(page, "utf-8")
    for path, picture in pictures.items():
        (HERE / path).write_bytes(picture)
