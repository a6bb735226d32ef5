"""Write the JSON Schemas in this folder from the models: .venv/bin/python schemas/generate.py"""

import json
from itertools import combinations
from pathlib import Path
from typing import Any

from omicsmed.schemas.clinical import ClinicalRecord
from omicsmed.schemas.result import Result
from omicsmed.schemas.study import SINGULAR, Study

Schema = dict[str, Any]

_OTHER_WORDS = {"samples": ["tumor"], "endpoint": []}
_LABEL = ["string", "number", "boolean"]


def study_schema() -> Schema:
    """The model's schema, widened to the spellings that a study file may use."""
    schema = Study.model_json_schema(by_alias=False)
    settings = schema["properties"]
    for name, others in _OTHER_WORDS.items():
        usual = settings[name].pop("enum")
        any_case = "|".join(
            "".join(f"[{letter.lower()}{letter.upper()}]" for letter in word)
            for word in usual + others
        )
        settings[name]["anyOf"] = [{"enum": usual}, {"pattern": f"^({any_case})$"}]
    for name in ("exposed", "unexposed"):
        settings[name]["anyOf"] = [{"type": _LABEL}, {"type": "array", "items": {"type": _LABEL}}]
    for name in ("methylation", "train_sizes"):
        settings[name].pop("minLength", None)
        settings[name]["minItems"] = 1
    repeats = []
    for name in list(settings):
        names = [name, SINGULAR.get(name, name)]
        spellings = list(dict.fromkeys(names + [each.replace("_", "-") for each in names]))
        settings |= {other: {"$ref": f"#/properties/{name}"} for other in spellings[1:]}
        repeats += [{"required": list(pair)} for pair in combinations(spellings, 2)]
    return schema | {"not": {"description": "A setting in two spellings.", "anyOf": repeats}}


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
