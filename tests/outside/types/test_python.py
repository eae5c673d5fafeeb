"""pydantic's models and openapi-python-client's client, as .ci/catalogue generates them, against the demo."""

import importlib
import inspect
import os
import re

import nadeo_client
import nadeo_models
import pytest
from nadeo_client.api.competitions import get_match
from nadeo_client.api.leaderboards import get_map_positions
from nadeo_client.models import GetMapPositionsBody, MapInGroup, Room, Scores
from pydantic import TypeAdapter
from reads import reads

CLIENT = nadeo_client.Client(os.environ["NADEO_DEMO_URL"])
HTTP = CLIENT.get_httpx_client()
MAP = "DemoMap_0000000000000000001"
each_read = pytest.mark.parametrize("read", reads(), ids=lambda read: read["id"])


def given(read):
    return {name: value for name, value in read["parameters"].items() if value is not None}


def fetch(read):
    query = {name: value for name, value in given(read).items() if f"{{{name}}}" not in read["path"]}
    answer = HTTP.request(read["method"], read["path"].format_map(given(read)), params=query, json=read["body"])
    assert answer.status_code == 200
    return answer.json()


def model_of(schema):
    if "$ref" in schema:
        return getattr(nadeo_models, schema["$ref"].split("/")[-1])
    if schema["type"] == "array":
        return list[model_of(schema["items"])]
    return str if schema["type"] == "string" else dict[str, model_of(schema["additionalProperties"])]


def snake_case(name):
    return re.sub(r"(?<=[a-z])(?=[A-Z])| ", "_", name.removesuffix("[]")).lower()


def shape(value):
    """Without the values, some of which count the seconds."""
    if hasattr(value, "to_dict"):
        return shape(value.to_dict())
    if isinstance(value, dict):
        return {name: shape(field) for name, field in value.items()}
    return [shape(item) for item in value] if isinstance(value, list) else value is None


@each_read
def test_pydantic_takes_the_answer(read):
    answer = fetch(read)
    adapter = TypeAdapter(model_of(read["answer"]))
    parsed = adapter.validate_python(answer)
    assert shape(adapter.dump_python(parsed, by_alias=True, exclude_unset=True)) == shape(answer)


@each_read
def test_the_client_parses_the_answer(read):
    module = importlib.import_module(f"nadeo_client.api.{snake_case(read['tag'])}.{snake_case(read['id'])}")
    declared = inspect.signature(module.sync).parameters
    arguments = {snake_case(name): value for name, value in given(read).items()}
    for name in arguments.keys() & {"bucket_type", "usage"}:
        choices = getattr(nadeo_client.models, read["id"][0].upper() + read["id"][1:] + name.title().replace("_", ""))
        arguments[name] = choices(arguments[name])
    if read["body"]:
        arguments["body"] = declared["body"].annotation.from_dict(read["body"])
    parsed = module.sync(client=CLIENT, **arguments)
    assert shape(parsed) == shape(fetch(read))


def test_both_take_a_finished_match():
    match = HTTP.get("/api/matches/LID-MTCH-s00000000000100").json() | {"joinLink": None, "publicConfig": None}
    assert nadeo_models.Match.model_validate(match).publicConfig is None
    assert nadeo_client.models.Match.from_dict(match).join_link is None


def test_both_take_a_room_on_a_dedicated_server():
    room = HTTP.get("/api/token/club/1/room/11").json()["room"] | {"maps": [], "scriptSettings": []}
    assert not nadeo_models.Room.model_validate(room).scriptSettings
    assert Room.from_dict(room).script_settings.to_dict() == {}


def test_the_client_gives_the_status_of_nadeos_error():
    answer = get_match.sync_detailed(999_999_999, client=CLIENT)
    assert (answer.status_code, answer.parsed) == (404, None)


def test_the_client_sends_scores_as_the_manual_says():
    body = GetMapPositionsBody([MapInGroup(map_uid=MAP, group_uid="Personal_Best")])
    scores = Scores.from_dict({f"scores[{MAP}]": 27_100})
    [position] = get_map_positions.sync(client=CLIENT, body=body, scores=scores)
    assert position.score == 27_100
