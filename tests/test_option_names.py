"""An option's name means one kind of thing in every stage of ours."""

from collections import defaultdict

from urbanlas.pipeline.options import options_schema
from urbanlas.pipeline.pdal_names import PDAL_STAGES
from urbanlas.pipeline.registry import own_stages, stage_class

IN_THE_UNIT_OF_ITS_LAYER = {("raster.vegetation", "threshold")}


def kinds(schema):
    """Return the types and units of the values that an option takes, alone or in a list."""
    if "anyOf" in schema:
        return {kind for form in schema["anyOf"] for kind in kinds(form)}
    if schema.get("type") == "array":
        return kinds(schema.get("items", {}))
    return set() if schema.get("type") == "null" else {(schema.get("type"), schema.get("unit"))}


def test_an_option_has_one_type_and_unit_in_all_stages():
    uses = defaultdict(dict)
    for stage in set(own_stages()) - set(PDAL_STAGES):
        for name, schema in options_schema(stage_class(stage)).get("properties", {}).items():
            if (stage, name) not in IN_THE_UNIT_OF_ITS_LAYER:
                uses[name][stage] = frozenset(kinds(schema))
    assert set(uses["cell"].values()) == {frozenset({("number", "m")})}
    assert not {name: stages for name, stages in uses.items() if len(set(stages.values())) > 1}
