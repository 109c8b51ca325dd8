"""The OpenAPI document must be complete, and true to the service."""

import json
import re

import pytest
from jsonschema_rs import Draft202012Validator

from app.runtime.settings import Settings
from app.tasks.endpoints import ENDPOINTS
from app.web.server import create_app
from schemas.codes import ERRORS, WARNINGS
from tests.support import ROOT, call


@pytest.fixture(scope="module")
def document():
    return create_app(Settings(), give_up=lambda: None).openapi()


@pytest.fixture(scope="module")
def schemas(document):
    return document["components"]["schemas"]


def is_valid(value, name, document):
    schema = {"$ref": f"#/components/schemas/{name}", "components": document["components"]}
    return Draft202012Validator(schema).is_valid(value)


def operations(document):
    return [each for methods in document["paths"].values() for each in methods.values()]


def test_every_schema_field_and_parameter_is_described(document, schemas):
    parts = dict(schemas)
    for name, schema in schemas.items():
        parts |= {f"{name}.{key}": field for key, field in schema.get("properties", {}).items()}
    for operation in operations(document):
        parts |= {f"?{each['name']}": each for each in operation.get("parameters", [])}
    assert len(parts) > 1000
    assert [name for name, part in parts.items() if not part.get("description")] == []


def test_every_operation_has_a_tag_and_is_named_after_its_path(document):
    tags = {tag["name"] for tag in document["tags"]}
    for path, methods in document["paths"].items():
        (operation,) = methods.values()
        assert operation["operationId"] == path.rpartition("/")[2]
        assert tags.intersection(operation.get("tags", ())), path


def test_every_reference_leads_to_a_schema(document, schemas):
    assert set(re.findall(r'"#/components/schemas/(\w+)"', json.dumps(document))) <= set(schemas)


def test_released_schemas_keep_their_names(schemas):
    for file in (ROOT / "tests/promises/releases").glob("*/interface.json"):
        released = json.loads(file.read_text())["openapi"]["components"]["schemas"]
        assert released.keys() - schemas.keys() == set()


def test_codes_are_listed_and_left_open(schemas):
    for name, groups in (("ProblemDetails", ERRORS), ("Message", WARNINGS)):
        field = schemas[name]["properties"]["code"]
        assert (field["type"], field.get("enum")) == ("string", None)
        for meanings in groups.values():
            assert all(
                f"`{code}`: {text}" in field["description"] for code, text in meanings.items()
            )


def test_a_default_is_stated_where_no_generator_takes_it_for_a_requirement(schemas):
    assert not any(
        "default" in f for s in schemas.values() for f in s.get("properties", {}).values()
    )
    method = schemas["SabrSpec"]["properties"]["method"]
    assert method["allOf"][0]["default"] == "pde"
    assert method["description"].endswith('The default is `"pde"`.')


@pytest.mark.parametrize("endpoint", ENDPOINTS, ids=lambda endpoint: endpoint.name)
def test_every_example_meets_its_schema(document, endpoint):
    for body in endpoint.examples().values():
        assert is_valid(json.loads(body), endpoint.task.schema.__name__, document)


def test_the_document_takes_one_of_a_fields_names(document):
    smile = {"expiry": 1, "quote_type": "price", "strikes": [1], "option_type": "put"}
    assert is_valid(smile, "Smile", document)
    assert not is_valid(smile | {"option_types": ["put"]}, "Smile", document)
    history = {"points": [{"forward": 1, "atm_vol": 0.2}] * 3}
    names = [{}, {"vol_type": "black"}, {"vol_type": "black", "quote_type": "black_vol"}]
    assert [is_valid(history | n, "BetaRequest", document) for n in names] == [False, True, False]


def test_status_says_whether_there_is_a_fit(document):
    smile = {"expiry": 1, "forward": 100, "quote_type": "black_vol", "strikes": [80, 90, 100, 110]}
    quotes = ([0.25, 0.22, 0.2, 0.19], [0.2, 0.4, 0.2, 0.4], [0.2, None, None, None])
    market = {"smiles": [smile | {"quotes": each} for each in quotes]}
    results = call("calibrate", model={"type": "sabr"}, market=market, include=[])["results"]
    assert [result["status"] for result in results] == ["ok", "poor_fit", "failed"]
    for result, needed in zip(results, ("fit", "model", "error"), strict=True):
        assert is_valid(result, "Result", document)
        del result[needed]
        assert not is_valid(result, "Result", document)
