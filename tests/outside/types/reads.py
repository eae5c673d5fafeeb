"""Every read in the catalogue, with its usual example. Run alone, it prints them as JSON."""

import json
from pathlib import Path
from typing import Any, TypedDict

CATALOGUE = json.loads((Path(__file__).parents[3] / "config/openapi.json").read_text())
POSTS_THAT_READ = {"getMapPositions", "getTrophyRankings"}
NOT_SIMULATED = {"getRoomPassword"}


class Read(TypedDict):
    id: str
    tag: str
    method: str
    path: str
    # By name, in the catalogue's order. One that a usual request leaves out is None.
    parameters: dict[str, Any]
    body: Any
    answer: dict[str, Any]


def examples(operation: dict[str, Any]) -> dict[str, Any]:
    values = {}
    for parameter in operation.get("parameters", []):
        if "$ref" in parameter:
            parameter = CATALOGUE["components"]["parameters"][parameter["$ref"].split("/")[-1]]
        is_usual = parameter.get("required") or parameter.get("x-usual")
        values[parameter["name"]] = parameter["example"] if is_usual else None
    return values


def json_content(message: dict[str, Any]) -> dict[str, Any]:
    content: dict[str, Any] = message.get("content", {}).get("application/json", {})
    return content


def reads() -> list[Read]:
    """Those with a JSON answer that need no player's token."""
    found = []
    for path, methods in CATALOGUE["paths"].items():
        for method, operation in methods.items():
            name = operation["operationId"]
            answer = json_content(operation["responses"].get("200", {})).get("schema")
            is_read = method == "get" or name in POSTS_THAT_READ
            if is_read and answer and name not in NOT_SIMULATED and operation["x-accounts"] != ["player"]:
                body = json_content(operation.get("requestBody", {})).get("example")
                parameters = examples(operation)
                tag = operation["tags"][0]
                found.append(Read(id=name, tag=tag, method=method, path=path, parameters=parameters, body=body, answer=answer))
    return found


if __name__ == "__main__":
    print(json.dumps(reads()))
