"""The dashboard: pages rendered here, and a little script that uses the REST API."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import jinja2
from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

from service.api import downloads
from service.api.catalogue import examples
from service.api.guard import COOKIE, cookie_for
from service.api.routes import AllSweeps
from simcore import documents
from simcore.version import RELEASE
from workers.analyses import analyses
from workers.spec.spec import spec_in
from workers.storage.folder import SweepFolder
from workers.storage.table_file import StoredTables, Tables

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)

_HERE = Path(__file__).parent
_PAGE, _PREVIEW_ROWS = 50, 20


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_HERE / "templates"), autoescape=True, trim_blocks=True
)
_templates.globals["version"] = RELEASE
_templates.filters["cell"] = _cell


def install(app: FastAPI) -> None:
    app.include_router(router)
    app.mount("/static", StaticFiles(directory=_HERE / "static"))


def _render(template: str, **values: Any) -> str:
    return _templates.get_template(f"{template}.html").render(values)


@router.get("/")
async def home(sweeps: AllSweeps, page: Annotated[int, Query(ge=0)] = 0) -> str:
    newest = list(reversed(sweeps.records.values()))[page * _PAGE :]
    return _render("list", sweeps=newest[:_PAGE], page=page, more=len(newest) > _PAGE)


@router.get("/new")
def editor(sweeps: AllSweeps, copy: str | None = None) -> str:
    start = next(example for example in examples() if example.name == "firing_efficiency")
    text = _spec_text(sweeps.folder(sweeps.get(copy).id)) if copy else start.text
    return _render("editor", examples=examples(), text=text, chosen=None if copy else start.name)


@router.get("/sweeps/{id}")
def sweep_page(id: str, sweeps: AllSweeps) -> Response:
    if id not in sweeps.records:
        return HTMLResponse(_render("missing", id=id), 404)
    record, folder = sweeps.get(id).model_copy(), sweeps.folder(id)
    analyses_first = sorted(record.tables, key=lambda name: name not in analyses())
    tables = (
        list(_previews(StoredTables(folder, tuple(record.tables)), analyses_first))
        if record.state == "succeeded"
        else []
    )
    own = [
        c
        for t in tables
        if t["name"] == "points"
        for c in t["columns"]
        if c not in (*spec_in(folder).paths, "flags")
    ]
    measures = [c for c in own[1:] if not c.endswith(("_se", "_low", "_high", "_reached"))]
    values = {
        "measures": measures,
        "axes": spec_in(folder).paths if tables else [],
        "spec": _spec_text(folder),
    }
    return HTMLResponse(_render("sweep", sweep=record, tables=tables, **values))


@router.get("/docs")
def reference(request: Request) -> str:
    return _render("reference", api=request.app.openapi())


@router.post("/login", status_code=204)
async def login(request: Request, response: Response) -> None:
    """Guarded like any route: it trades the bearer token for a cookie, which images can use."""
    if token := request.app.state.token:
        secure = request.headers.get("origin", "").startswith("https:")
        response.set_cookie(
            COOKIE, cookie_for(token), httponly=True, samesite="strict", secure=secure
        )


def sign_in_page() -> Response:
    """Whole in itself, since nothing else can be fetched yet."""
    style, script = ((_HERE / "static" / name).read_text() for name in ("style.css", "sign-in.js"))
    hashes = [
        base64.b64encode(hashlib.sha256(x.encode()).digest()).decode() for x in (style, script)
    ]
    policy = "default-src 'self' data:; style-src 'sha256-{}'; script-src 'sha256-{}'".format(
        *hashes
    )
    headers = {
        "Content-Security-Policy": f"{policy}; frame-ancestors 'none'",
        "WWW-Authenticate": "Bearer",
    }
    return HTMLResponse(_render("sign-in", style=style, script=script), 401, headers)


def _spec_text(folder: SweepFolder) -> str:
    return documents.dump(folder.store.read_json(folder.spec_path))


def _previews(tables: Tables, names: list[str]) -> Iterator[dict[str, Any]]:
    for name in names:
        file = tables.open(name)
        yield {
            "name": name,
            "total": file.metadata.num_rows,
            "columns": file.schema_arrow.names,
            "units": tables.about(name, "units"),
            "rows": [row for b in downloads.page(file, 0, _PREVIEW_ROWS) for row in b.to_pylist()],
        }
