import jsonschema
import pytest

from urbanlas.pipeline.options import _violations, options_schema
from urbanlas.pipeline.registry import own_stages, stage_class


@pytest.mark.parametrize("name", own_stages())
def test_the_short_cut_lets_nothing_pass_that_the_schema_refuses(name):
    schema = options_schema(stage_class(name))
    validator, required = jsonschema.Draft202012Validator(schema), schema.get("required", ())
    cases = [{}] + [
        dict.fromkeys(required, "a") | {key: value}
        for key in schema.get("properties", ())
        for value in ("", "a", "a b!", True, 1, None)
    ]
    assert [not list(_violations(schema, case)) for case in cases] == list(map(validator.is_valid, cases))
