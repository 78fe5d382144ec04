"""Prints the JSON Schema of record.json, which ships as fixtures/record.schema.json."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from pytest_gasdev.results.record import Record


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def record_schema() -> dict[str, Any]:
    schema = Record.model_json_schema(mode="serialization", schema_generator=_Untitled)
    return {"$schema": _Untitled.schema_dialect, **schema}


if __name__ == "__main__":
    print(json.dumps(record_schema(), indent=1))
