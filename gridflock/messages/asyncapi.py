"""The AsyncAPI 3.0 document of the topics, generated from the message models."""

from typing import Any

from pydantic.json_schema import models_json_schema

from gridflock.messages import KINDS
from gridflock.messages.base import Message
from gridflock.messages.codec import ENVELOPE

_DESCRIPTION = (
    "JSON on MQTT 3.1.1, at QoS 0 and never retained. Names in topics are percent-encoded, the dot too. "
    "Positive power charges the battery. Times are seconds on the run's clock, which the topic `clock` gives."
)


def summary(kind: type[Message]) -> str:
    return " ".join((kind.__doc__ or "").split("\n\n")[0].split())


def document() -> dict[str, Any]:
    _, definitions = models_json_schema(
        [(kind, "validation") for kind in KINDS], ref_template="#/components/schemas/{model}"
    )
    schemas = definitions["$defs"]
    channels, operations, messages = {}, {}, {}
    for kind in KINDS:
        name = kind.__name__
        schemas[name]["required"] = sorted(ENVELOPE | set(schemas[name]["required"]))
        messages[name] = {"name": name, "summary": summary(kind), "payload": {"$ref": f"#/components/schemas/{name}"}}
        channels[name] = {
            "address": f"gridflock/v1/{{site}}/{kind.TOPIC}",
            "parameters": {level: {"description": f"The name of the {level}."} for level in ("site", *kind.LEVELS)},
            "messages": {name: {"$ref": f"#/components/messages/{name}"}},
        }
        for action, roles in (("send", kind.SENDERS), ("receive", kind.RECEIVERS)):
            operations[f"{action}{name}"] = {
                "action": action,
                "channel": {"$ref": f"#/channels/{name}"},
                "tags": [{"name": role.value} for role in roles],
                "bindings": {"mqtt": {"qos": 0, "retain": False}},
            }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Gridflock", "version": "1", "description": _DESCRIPTION, "license": {"name": "MIT"}},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages, "schemas": schemas},
    }
