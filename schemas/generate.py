"""Write the JSON Schemas in this folder from the models: .venv/bin/python schemas/generate.py"""

import json
import re
from itertools import combinations
from pathlib import Path
from typing import Any

from omicsmed.schemas.clinical import ClinicalRecord
from omicsmed.schemas.declaration import Setting
from omicsmed.schemas.result import Result
from omicsmed.schemas.settings import SETTINGS
from omicsmed.schemas.study import DURATION, Study

Schema = dict[str, Any]

_LABEL = ["string", "number", "boolean"]


def study_schema() -> Schema:
    """The model's schema, widened to the spellings that a study file may use."""
    schema = Study.model_json_schema()
    settings, repeats, required = {}, [], []
    for name, one in SETTINGS.items():
        spellings = list(dict.fromkeys(one.names + [each.replace("_", "-") for each in one.names]))
        settings[name] = {"description": one.about.help} | _widened(one, schema["properties"][name])
        settings |= {other: {"$ref": f"#/properties/{name}"} for other in spellings[1:]}
        repeats += [{"required": list(pair)} for pair in combinations(spellings, 2)]
        if one.default is ...:
            required.append({"anyOf": [{"required": [each]} for each in spellings]})
    del schema["required"]
    twice = {"description": "A setting in two spellings.", "anyOf": repeats}
    return schema | {"properties": settings, "allOf": required, "not": twice}


def _widened(one: Setting, schema: Schema) -> Schema:
    default = {} if one.default is ... else {"default": schema.pop("default")}
    del schema["title"]
    if one.about.metavar == "VALUES":
        schema["items"] = {"type": _LABEL}
    forms = schema.get("anyOf", [schema])
    if one.is_list:
        forms.append(schema["items"])
    if one.choices:
        words = [*one.choices, *one.about.spellings]
        any_case = "|".join(re.sub("[a-z]", _either_case, word.lower()) for word in words)
        forms.append({"type": "string", "pattern": f"^({any_case})$"})
    if one.name == "endpoint":  # as in a result whose columns were named
        forms.append({"type": "null"})
    if one.name == "time_limit":
        forms[0] = {"type": "string", "pattern": f"^{DURATION}$"}
    return {"anyOf": forms} | default


def _either_case(letter: re.Match[str]) -> str:
    return f"[{letter[0]}{letter[0].upper()}]"


def files() -> dict[str, str]:
    """The text of each schema, by its file's name."""
    schemas = {
        "study": study_schema(),
        "clinical-record": ClinicalRecord.model_json_schema(),
        "result": Result.model_json_schema(mode="serialization"),
    }
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        f"{name}.schema.json": json.dumps(dialect | schema, indent=2) + "\n"
        for name, schema in schemas.items()
    }


if __name__ == "__main__":
    for file, text in files().items():
        Path(__file__).with_name(file).write_text(text, "utf-8")
