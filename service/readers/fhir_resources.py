"""The few parts of FHIR R4 that are read, and the walk through a document to find them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

from service.errors import InvalidInput


class Element(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, str_strip_whitespace=True)


class Coding(Element):
    code: str | None = None
    display: str | None = None


class Concept(Element):
    coding: list[Coding] = []
    text: str | None = None

    @property
    def words(self) -> list[str]:
        pairs = [word for each in self.coding for word in (each.display, each.code)]
        return [word for word in (*pairs, self.text) if word]


class Identifier(Element):
    value: str | None = None


class Reference(Element):
    reference: str | None = None
    identifier: Identifier | None = None
    display: str | None = None


class Finding(Element):
    code: Concept = Concept()
    value_codeable_concept: Concept = Concept()
    value_string: str | None = None

    @property
    def words(self) -> list[str]:
        return self.value_codeable_concept.words + (
            [self.value_string] if self.value_string else []
        )


class Observation(Finding):
    id: str | None = None
    status: str
    component: list[Finding] = []
    data_absent_reason: Concept | None = None
    specimen: Reference | None = None
    subject: Reference | None = None


class Report(Element):
    status: str
    result: list[Reference] = []
    specimen: list[Reference] = []
    subject: Reference | None = None


class Identified(Element):
    """A Specimen or a Patient."""

    id: str | None = None
    identifier: list[Identifier] = []
    accession_identifier: Identifier | None = None


class _Entry(Element):
    full_url: str | None = None
    resource: dict[str, Any] | None = None


class _Resource(Element):
    resource_type: str = Field(pattern="^[A-Z][a-z][A-Za-z]+$")
    id: str | None = None


class _Container(Element):
    entry: list[_Entry] = []
    contained: list[dict[str, Any]] = []


Model = TypeVar("Model", bound=Element)


@dataclass(eq=False)
class Node:
    """A resource, with its place in the document and what its references can reach."""

    kind: str
    path: str
    content: Any
    parent: "Node | None"
    targets: dict[str, "Node"]
    contained: dict[str, "Node"] = field(default_factory=dict)

    def read(self, model: type[Model]) -> Model:
        return _validated(model, self.content, self.path)

    def follow(self, reference: Reference) -> "Node | None":
        target = reference.reference or ""
        if target.startswith("#"):
            return self.contained.get(target) or (self.parent and self.parent.contained.get(target))
        return self.targets.get(target) or self.targets.get("/".join(local_path(target)))


def local_path(target: str) -> list[str]:
    """A reference's type and id, without its server or version."""
    return target.partition("/_history/")[0].split("/")[-2:]


def walk(
    content: Any, path: str, targets: dict[str, Node], parent: Node | None = None
) -> Iterator[Node]:
    resource = _validated(_Resource, content, path)
    node = Node(resource.resource_type, path, content, parent, targets)
    if parent and parent.kind != "Bundle":
        parent.contained[f"#{resource.id}"] = node
    else:
        targets[f"{node.kind}/{resource.id}"] = node
    yield node
    inside = node.read(_Container)
    for index, each in enumerate(inside.contained):
        yield from walk(each, f"{path}.contained[{index}]", targets, node)
    for index, entry in enumerate(inside.entry):
        if entry.resource:
            nodes = list(walk(entry.resource, f"{path}.entry[{index}].resource", targets, node))
            if entry.full_url:
                targets[entry.full_url] = nodes[0]
            yield from nodes


def _validated(model: type[Model], content: Any, path: str) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join([path, *map(str, first["loc"])])
        raise InvalidInput.at(place, f"Not FHIR R4: {first['msg']}.") from None
