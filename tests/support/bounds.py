"""Walking the numbers of a spec or of a step's parameters, by their JSON Schema."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Number:
    place: tuple
    schema: dict
    length: int = 1  # of the innermost list that holds it

    @property
    def low(self):
        return self.schema.get("minimum", self.schema.get("exclusiveMinimum"))

    @property
    def high(self):
        return self.schema.get("maximum", self.schema.get("exclusiveMaximum"))

    @property
    def beyond(self):
        return self.low - 1, 2 * self.high + 1

    @property
    def extremes(self):
        """The lowest and the highest legal value; for an open bound, one very near it."""
        margin = 1 if self.schema["type"] == "integer" else 1e-9
        return (
            self.low + margin * ("exclusiveMinimum" in self.schema),
            self.high - margin * ("exclusiveMaximum" in self.schema),
        )


def numbers_of(model):
    """Every number in the model, also those in tuples, lists, mappings and nested models."""

    def walk(schema, place, length):
        if "$ref" in schema:
            schema = root["$defs"][schema["$ref"].rpartition("/")[2]]
        if schema.get("type") in ("number", "integer") and not {"enum", "const"} & set(schema):
            yield Number(place, schema, length)
        for option in schema.get("anyOf", ()):
            yield from walk(option, place, length)
        for name, inner in schema.get("properties", {}).items():
            yield from walk(inner, (*place, name), 1)
        if isinstance(schema.get("additionalProperties"), dict):
            yield from walk(schema["additionalProperties"], (*place, "*"), 1)
        items = (
            schema.get("prefixItems") or [schema["items"]] if {"items", "prefixItems"} & set(schema) else []
        )
        for index, inner in enumerate(items):
            yield from walk(inner, (*place, index), max(len(items), schema.get("minItems", 1)))

    # The schema of what is kept, since that of what may be typed also lists short forms.
    root = model.model_json_schema(mode="serialization")
    return list(walk(root, (), 1))


def with_value(model, number, value):
    """The model's defaults, with one number changed. A list without a default is filled with the value."""

    def put(holder, place):
        if not place:
            return value
        if isinstance(place[0], str):
            return dict(holder or {}) | {place[0]: put((holder or {}).get(place[0]), place[1:])}
        items = list(holder or [value] * number.length)
        items[place[0]] = put(items[place[0]] if holder else None, place[1:])
        return items

    return put(model().model_dump(mode="json"), number.place)
