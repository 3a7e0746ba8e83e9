import ipaddress
import re

import psutil
import pytest

import ionsweep
from tests.support import ENDLESS, TINY, Service, alive, cli


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    env = {
        "IONSWEEP_TOKEN": "sesame",
        "IONSWEEP_MAX_QUEUE": 1,
        "IONSWEEP_MAX_POINTS": 3,
        "IONSWEEP_WORKERS": 1,
    }
    with Service(tmp_path_factory.mktemp("guarded"), env=env) as running:
        yield running


def test_a_token_guards_all_but_the_health_routes(guarded):
    paths = guarded.http.get("/openapi.json", headers={"Authorization": "Bearer sesame"}).json()[
        "paths"
    ]
    requests = [(method, re.sub("{.*?}", "x", path)) for path in paths for method in paths[path]]
    requests += [("get", path) for path in ("/", "/docs", "/openapi.json", "/static/app.js")] + [
        ("post", "/login")
    ]
    for headers in ({}, {"Authorization": "Bearer sesam"}, {"Cookie": "ionsweep=sesame"}):
        open_ = {
            path
            for method, path in requests
            if guarded.http.request(method, path, headers=headers).status_code != 401
        }
        assert open_ == {"/healthz", "/readyz"}
    with (
        pytest.raises(ionsweep.ApiError, match="token") as caught,
        ionsweep.Client(guarded.url, token="no") as client,
    ):
        client.sweeps()
    assert caught.value.status == 401


def test_the_dashboards_cookie_is_of_no_use_to_another_site(guarded):
    cookie = guarded.http.post("/login", headers={"Authorization": "Bearer sesame"}).headers[
        "set-cookie"
    ]
    assert "HttpOnly" in cookie and "sesame" not in cookie
    assert guarded.http.get("/v1/sweeps").status_code == 200
    assert (
        guarded.http.post(
            "/v1/sweeps", json=TINY, headers={"Origin": "http://127.0.0.1:1"}
        ).status_code
        == 403
    )
    guarded.http.cookies.clear()


def test_limits_are_configurable(guarded):
    with pytest.raises(ionsweep.SpecError, match="max_points of 3"):
        guarded.client.submit(TINY | {"sweep": {"seed": [0, 1, 2, 3]}})
    first = guarded.client.submit(ENDLESS)
    with pytest.raises(ionsweep.ApiError, match="max_queue") as caught:
        guarded.client.submit(TINY)
    assert caught.value.status == 429
    first.cancel()
    assert guarded.run(TINY).state == "succeeded"


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "evil.example"},
        {"Origin": "https://evil.example"},
        {"Origin": "null"},
        {"Host": "127.0.0.1.evil.example"},
    ],
)
def test_without_a_token_a_web_page_cannot_drive_the_service(service, headers):
    assert service.http.post("/v1/sweeps", json=TINY, headers=headers).status_code == 403


def test_another_address_needs_a_token(tmp_path):
    done = cli("serve", "--host", "0.0.0.0", "--port", 0, cwd=tmp_path)
    assert done.returncode == 2 and "IONSWEEP_TOKEN" in done.stderr


def test_the_service_and_its_ray_stay_on_loopback(service):
    service.run(TINY)
    family = alive([psutil.Process(service.process.pid), *service.family()])
    ends = [end for p in family for c in p.net_connections() for end in (c.laddr, c.raddr) if end]
    addresses = [ipaddress.ip_address(end.ip.removeprefix("::ffff:")) for end in ends]
    assert len(addresses) > 10 and all(address.is_loopback for address in addresses)
    # The API server is what would ask the metadata hosts.
    assert not [p for p in family if any(word.endswith("dashboard.py") for word in p.cmdline())]
