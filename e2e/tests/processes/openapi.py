"""Has schemathesis draw requests from a sidecar's own OpenAPI document, and check each answer against it."""

import sys

import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import CHECKS, load_all_checks

load_all_checks()
CHECKED = CHECKS.get_by_names(["not_a_server_error", "content_type_conformance", "response_schema_conformance"])
NAMES = {"table": "users", "queue": "jobs", "topic": "news", "event": "signup", "plugin": "trim", "action": "start"}
NAMES |= {"key": "1", "id": 1}
# These would have it wait.
WAITS = ["wait", "after", "follow", "Last-Event-ID"]
ROW = {"id": 1, "email": "a@example.com"}
SAMPLES = {
    "PUT /v1/tables/{table}/rows/{key}": ROW,
    "POST /v1/tables/{table}/rows": ROW,
    "POST /v1/tables/{table}/dry-run": {"key": ["id"], "type": "OrderedSet", "fields": []},
    "POST /v1/queues/{queue}/messages": {"body": 1},
    "POST /v1/topics/{topic}/messages": {"body": 1},
    "PUT /v1/events/{event}/plugins/{plugin}": {"expression": "data"},
    "POST /v1/txn": {"ops": [{"op": "put", "table": "users", "row": ROW}]},
}

schema = schemathesis.openapi.from_url(f"{sys.argv[1]}/openapi.json")
schema.validate()
operations = [result.ok() for result in schema.get_all_operations()]
succeeded = set()


def send(case):
    case.path_parameters = {name: NAMES.get(name, value) for name, value in (case.path_parameters or {}).items()}
    for part in (case.query, case.headers, case.body):
        for name in WAITS if hasattr(part, "keys") else []:
            part.pop(name, None)
    response = case.call_and_validate(base_url=sys.argv[1], checks=CHECKED)
    assert b'"unknown_route"' not in response.content and response.status_code != 405, case.operation.label
    if response.status_code == 200:
        succeeded.add(case.operation.label)


# What adds comes before what reads, and what deletes comes last.
for operation in sorted(
    operations,
    key=lambda it: (it.label not in SAMPLES, it.method == "delete" or "clear" in it.path or "purge" in it.path),
):
    if operation.path.endswith("/watch"):
        continue
    names = {name: NAMES.get(name, 1) for name in operation.path.replace("{", "}").split("}")[1::2]}
    sample = {"body": SAMPLES[operation.label], "media_type": "application/json"} if operation.label in SAMPLES else {}
    send(operation.Case(path_parameters=names, **sample))

    @settings(
        max_examples=10,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(operation.as_strategy())
    def drawn(case):
        send(case)

    drawn()

print(
    f"{len(succeeded)} of {len(operations)} operations were answered 200; not these:",
    sorted({it.label for it in operations} - succeeded),
)
assert len(succeeded) > 0.65 * len(operations)
