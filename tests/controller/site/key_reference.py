"""The key reference in docs/site-file.md. Rewrite it with `python -m tests.controller.site.key_reference`."""

import json
from pathlib import Path

from controller.site import Site
from controller.site.resources import Measured

PAGE = Path(__file__).parents[3] / "docs" / "site-file.md"
MARKER = "<!-- The rest is generated from the schema: python -m tests.controller.site.key_reference -->\n"
KINDS = {"integer": "whole number", "number": "number", "string": "text", "boolean": "true or false"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


class Reference:
    def __init__(self):
        self.root = Site.model_json_schema()
        self.first_place = {}

    def definition(self, schema):
        return self.root["$defs"][schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema

    def choices(self, schema):
        return [choice for choice in schema.get("anyOf", [schema]) if choice.get("type") != "null"]

    def inner_tables(self, schema, place):
        for choice in self.choices(schema):
            if "properties" in self.definition(choice):
                yield place, self.definition(choice)
            elif isinstance(choice.get("additionalProperties"), dict):
                yield from self.inner_tables(choice["additionalProperties"], f"{place}.NAME")
            elif isinstance(choice.get("items"), dict):
                yield from ((f"[{at}]", table) for at, table in self.inner_tables(choice["items"], place))

    def kind(self, schema):
        return " or ".join(dict.fromkeys(self.one_kind(self.definition(c)) for c in self.choices(schema)))

    def one_kind(self, schema):
        if "enum" in schema or "const" in schema:
            return ", ".join(f"`{json.dumps(value)}`" for value in schema.get("enum") or [schema["const"]])
        if schema.get("type") == "array":
            items = schema.get("items") or schema.get("prefixItems", [{}])[0]
            count = schema.get("minItems") if schema.get("minItems") == schema.get("maxItems") else None
            return f"list of {count}: {self.kind(items)}" if count else f"list: {self.kind(items)}"
        if isinstance(values := schema.get("additionalProperties"), dict):
            return f"by name: {self.kind(values)}"
        bounds = [f"{sign} {schema[key]:.10g}" for key, sign in BOUNDS.items() if key in schema]
        return f"{KINDS.get(schema.get('type'), 'table')} {', '.join(bounds)}".strip()

    def row(self, key, schema, required, meaning):
        default = schema.get("default")
        shown = "" if default is None or isinstance(default, dict) else f"`{json.dumps(default)}`"
        cells = (f"`{key}`", self.kind(schema), "required" if required else shown, " ".join(meaning.split()))
        return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"

    def section(self, title, place, table, leave_out=()):
        rows, inner = [], []
        for key, schema in table["properties"].items():
            meaning = schema.get("description", "")
            found = list(self.inner_tables(schema, f"{place.strip('[]')}.{key}".lstrip(".")))
            for at, child in found:
                if (first := self.first_place.setdefault(child["title"], at)) == at:
                    inner.append((at, child))
                meaning += f" See `[{first}]`." if first == at else f" It has the same keys as `[{first}]`."
            if key not in leave_out and (place or not found):
                rows.append(self.row(key, schema, key in table.get("required", ()), meaning))
        about = " ".join(table.get("description", "").split())
        yield from (f"### {title}", "", *((about, "") if about else ()))
        yield from ("| Key | Value | Default | Meaning |", "|---|---|---|---|", *rows, "")
        for at, child in inner:
            shared = (
                Measured.model_fields if Measured.model_fields.keys() <= child["properties"].keys() else ()
            )
            yield from self.section(f"`[{at}]`", at, child, shared)


def current_page():
    reference = Reference()
    data_files = Measured.model_json_schema() | {
        "description": "For `[sun]`, `[river]`, `[wind]` and `[demand]`. See [Data files](data-files.md)."
    }
    lines = [
        *reference.section("The top of the file", "", reference.root),
        *reference.section("Keys for a data file", "file", data_files),
    ]
    return PAGE.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER + "\n" + "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
