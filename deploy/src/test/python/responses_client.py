"""Drives the Responses API with OpenAI's SDK, over HTTP and a WebSocket.

Arguments: two nodes' addresses, the scripted model, and perhaps the Open Responses schema, which all that comes back must fit.
"""

import json
import pathlib
import sys

import jsonschema
import openai

url, other_url, model = sys.argv[1:4]
specification = json.loads(pathlib.Path(sys.argv[4]).read_text()) if len(sys.argv) > 4 else None
# With this header, events have the specification's names where OpenAI's differ.
headers = {"OpenResponses-Version": "2026-04-24"}
client = openai.OpenAI(base_url=f"{url}/v1", api_key="dummy", max_retries=0, default_headers=headers)
other = openai.OpenAI(base_url=f"{other_url}/v1", api_key="dummy", max_retries=0)
WEATHER = {"type": "function", "name": "weather", "parameters": {"type": "object"}}
ENDINGS = {"response.completed", "response.incomplete", "response.failed", "error"}


def checked(value, name=None):
    """Gives the value as plain data. Without a name, it is an event."""
    data = value.to_dict(warnings=False)
    if specification:
        schemas = specification["components"]["schemas"]
        name = name or next(
            key
            for key, schema in schemas.items()
            if key.endswith("StreamingEvent") and schema["properties"]["type"]["enum"] == [data["type"]]
        )
        jsonschema.Draft202012Validator({**specification, "$ref": f"#/components/schemas/{name}"}).validate(data)
    return data


def create(**fields):
    return checked(client.responses.create(model=model, **fields), "ResponseResource")


def turn(socket, **fields):
    socket.response.create(model=model, store=False, **fields)
    while True:
        event = socket.recv()
        data = checked(event, "WebSocketErrorEvent" if event.type == "error" else None)
        if event.type in ENDINGS:
            return data.get("response", data)


def tokens_in(items):
    return other.responses.input_tokens.count(model=model, input=items).input_tokens


plain = create(input="Hello", top_p=0.9, text={"format": {"type": "text"}})
assert (plain["temperature"], plain["top_p"], plain["status"]) == (0.8, 0.9, "completed"), plain
assert plain["completed_at"] >= plain["created_at"]
create(
    input="Hello",
    max_output_tokens=1,
    tools=[WEATHER],
    tool_choice={"type": "allowed_tools", "tools": [{"type": "function", "name": "weather"}]},
    text={"format": {"type": "json_schema", "name": "any", "schema": {"type": "object"}}},
)

thinking = {"input": "#loop", "tools": [WEATHER], "store": False, "reasoning": {"summary": "auto"}}
events = [checked(event) for event in client.responses.create(model=model, stream=True, **thinking)]
assert [event["sequence_number"] for event in events] == list(range(len(events)))
summary = "".join(event["delta"] for event in events if event["type"] == "response.reasoning_summary_text.delta")
reasoning = events[-1]["response"]["output"][0]
assert summary == reasoning["summary"][0]["text"] == "Paris first.", events
with other.responses.stream(model=model, **thinking) as stream:
    assert "response.reasoning_text.delta" in [event.type for event in stream]
    assert stream.get_final_response().output[-1].name == "weather"

question, answer = {"role": "user", "content": "Hello"}, {"role": "assistant", "content": "Hi"}
sealed = {"type": "reasoning", "summary": [], "encrypted_content": reasoning["encrypted_content"]}
foreign = {**sealed, "encrypted_content": "gAAAAA"}
later = [answer, question]
assert tokens_in([question, sealed, *later]) == tokens_in([question, reasoning, *later])
assert tokens_in([question, sealed, *later]) > tokens_in([question, foreign, *later])

history = [{"role": "developer", "content": "Be brief."}, question, {**answer, "content": "Long. " * 200}, question]
compacted = checked(client.responses.compact(model=model, input=history), "CompactResource")["output"]
assert [item.get("role", item["type"]) for item in compacted] == ["developer", "user", "user", "compaction"]
assert tokens_in(compacted[:-1]) < tokens_in(compacted) < tokens_in(history) / 4

with client.responses.connect(extra_headers=headers) as socket:
    first = turn(socket, input="#loop", tools=[WEATHER])
    result = {"type": "function_call_output", "call_id": first["output"][-1]["call_id"], "output": "Sunny"}
    second = turn(socket, input=[result], tools=[WEATHER], previous_response_id=first["id"])
    assert "Oslo" in second["output"][-1]["arguments"], second
    with client.responses.connect() as another:
        unknown = turn(another, input="Hello", previous_response_id=second["id"])
        assert unknown["error"]["code"] == "previous_response_not_found", unknown
    assert turn(socket, input=[{**result, "call_id": "none"}], previous_response_id=second["id"])["status"] == 400
    forgotten = turn(socket, input="Hello", previous_response_id=second["id"])
    assert forgotten["error"]["code"] == "previous_response_not_found", forgotten

    socket.send({"type": "response.create", "model": model, "input": [], "generate": False, "store": False})
    warm = [checked(socket.recv()) for _ in range(3)][-1]["response"]
    assert (warm["status"], warm["output"]) == ("completed", []), warm
    assert turn(socket, input=[*compacted, question], previous_response_id=warm["id"])["status"] == "completed"
    assert turn(socket, input="x" * 70_000)["error"]["code"] == "context_length_exceeded"
    assert turn(socket, input="Hello")["status"] == "completed"
print("ok")
