"""The short cuts for the usual request give what the routes give, and leave everything else to them."""

import json
import time
from urllib.parse import urlencode

import httpx2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_gen.example_fault import CLOSE_FAULT, RELAY, samples_of
from evaluation.benchmarks import fleet, load
from evaluation.benchmarks.servers import Server
from relaying.decision import SCHEMES
from relaying.errors import InputError
from serving.deciding.cases import phasor_case
from serving.intake import limits
from serving.intake.bodies import Phasors
from serving.intake.usual_phasors import usual_phasors
from serving.routes.at_once import FLOAT32, PHASORS, AtOnce
from tests.serving.test_connections import answer, ended, sending
from tests.support.service import RELAYS, on_a_port

KEY = "a-long-key"
BODY = json.dumps(CLOSE_FAULT).encode()
QUERY = urlencode({"relay": json.dumps(RELAY), "sample_rate_hz": 1920})


def request(path=PHASORS, body=BODY, key=KEY, more=""):
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nX-API-Key: {key}\r\n{more}Content-Length: {len(body)}\r\n\r\n"
    return head.encode() + body


@pytest.fixture(scope="module")
def asking():
    with on_a_port(api_key=KEY) as address:
        options = {"trust_env": False, "timeout": 600, "verify": False, "headers": {"X-API-Key": KEY}}
        with httpx2.Client(base_url=address, **options) as client:
            assert client.get("/v1/model").status_code == 200
            yield client


@pytest.fixture
def taken(monkeypatch):
    """Whether each request that was offered was answered at once."""
    found, real = [], AtOnce.answer
    monkeypatch.setattr(AtOnce, "answer", lambda *given: (found.append(bool(reply := real(*given))), reply)[1])
    return found


@pytest.mark.parametrize(
    ("path", "body"),
    [(PHASORS, BODY), (f"{FLOAT32}?{QUERY}", samples_of(CLOSE_FAULT, 10, 1920).astype("<f4").tobytes())],
)
def test_a_whole_request_is_answered_and_counted_as_one_in_two_parts_is(asking, taken, path, body):
    whole, before = request(path, body), ended(asking, path.partition("?")[0], 200)
    with sending(str(asking.base_url), whole) as connection:
        at_once = answer(connection)
        connection.sendall(whole[:-9])
        time.sleep(0.2)
        connection.sendall(whole[-9:])
        assert answer(connection) == at_once and at_once[1]["trip"]
    assert taken == [True]
    assert ended(asking, path.partition("?")[0], 200) == before + 2


@pytest.mark.parametrize(
    ("content", "status"),
    [
        (request(key="wrong"), 401),
        (request(body=BODY.replace(b'"kv"', b'"kw"')), 422),
        (request(PHASORS + "?scheme=mho"), 422),
        (request(f"{FLOAT32}?{QUERY}", b"12345"), 422),
        (request(more="Connection: close\r\n"), 200),
    ],
)
def test_anything_unusual_is_left_to_the_routes(asking, taken, content, status):
    with sending(str(asking.base_url), content) as connection:
        assert answer(connection)[0] == status and not any(taken)


def test_requests_in_a_row_are_answered_in_order(asking):
    bodies = [json.dumps(CLOSE_FAULT | {"scheme": scheme}).encode() for scheme in SCHEMES]
    with sending(str(asking.base_url), b"".join(request(body=body) for body in bodies)) as connection:
        replies = b""
        while replies.count(b'"recorded"') < len(SCHEMES):
            replies += load.received(connection)
    assert [json.loads(part.split(b"\r\n\r\n")[1])["scheme"] for part in replies.split(b"HTTP/1.1 ")[1:]] == [*SCHEMES]
    assert replies.count(b"x-zonewise-model: shipped-") == len(SCHEMES)


numbers = st.floats(-2e9, 2e9) | st.integers(-(10**10), 10**10) | st.booleans() | st.just(float("nan"))
texts = st.sampled_from(["1+2j", "51@85.3", "2e9@0", "1,5", "", "7"])


@given(st.lists(numbers, max_size=3) | numbers | texts | st.none(), st.sampled_from([*SCHEMES, "other", None, 1]))
def test_the_usual_reading_never_takes_what_the_full_one_refuses_or_reads_otherwise(value, scheme):
    fault = CLOSE_FAULT["fault"] | {"v": [value, *CLOSE_FAULT["fault"]["v"][1:]]}
    keys = CLOSE_FAULT | {"fault": fault, "scheme": scheme}
    try:
        case = phasor_case(Phasors.from_json(json.dumps(keys).encode()), RELAYS)
    except InputError:
        case = None
    for usual in (usual_phasors(keys), usual_phasors(json.dumps(keys).encode())):
        assert usual is None or (usual.scheme, usual.phasors) == (case.scheme, case.phasors)
    assert usual_phasors(BODY) is not None


def test_a_batch_of_many_relays_and_schemes_decides_as_each_request_does(asking):
    requests = [
        keys | {"scheme": SCHEMES[-1 - number % 4], "relay": RELAY | {"zone1": {"reach_pu": 0.5 + number / 100}}}
        for number, keys in enumerate(load.phasor_requests(40))
    ]
    requests[4]["prefault"] = {"v": [[0, 0]] * 3, "i": [[0, 0]] * 3}
    together = asking.post("/v1/decisions/batch", json={"requests": requests}).json()["decisions"]
    assert together == [asking.post(PHASORS, json=keys).json() for keys in requests]
    assert [number for number, decision in enumerate(together[:9]) if decision["warnings"]] == [4]
    assert len({decision["zone"] for decision in together}) > 1


def test_a_slip_in_the_relay_is_warned_of_once(asking):
    keys = CLOSE_FAULT | {"relay": RELAY | {"zone2": {"delay_s": 0.01}}}
    assert len(asking.post(PHASORS, json=keys).json()["warnings"]) == 1


def test_the_fleet_benchmark_hears_every_trip_and_knows_a_refusal(monkeypatch):
    monkeypatch.setattr(fleet, "_SECONDS", 1)
    monkeypatch.setattr(fleet, "_LAST_WAIT_S", 2)
    messages = [fleet._messages(shift) for shift in (0, 7)]
    with on_a_port() as address:
        server = Server(None, int(address.rpartition(":")[2]))
        delays_s = fleet.delays_s(server, 3, messages)
        assert len(delays_s) == 3 and all(0 < delay_s < float("inf") for delay_s in delays_s)
        monkeypatch.setattr(limits, "STREAMS", 1)
        assert fleet.delays_s(server, 2, messages) == [float("inf")]
