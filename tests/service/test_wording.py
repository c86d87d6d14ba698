"""No wording for a page speaks in the API's names."""

import ast
import json
import re
from pathlib import Path

import pytest

from service.errors import Fault
from service.wording import terms
from service.wording.roles import SENTENCES
from service.wording.voices import API, PageVoice, Sentence

ROOT = Path(__file__).parents[2]
PAGE = PageVoice()
# Names of one word, such as budget, are also English, and give themselves away by backticks.
NAMES = set(re.findall(r'"([a-z]+(?:_[a-z]+)+)"', (ROOT / "openapi.json").read_text("utf-8")))
JARGON = re.compile(
    rf"\b({'|'.join(NAMES)}|y[01]t[01]|null|epsilon|q|PATCH|GET)\b|`|\w=\w|\"\w+\": "
)
FOLDERS = "readers", "rosters", "results", "studies", "waves", "analysis", "pages"
ERRORS = {"Fault", "InvalidInput", "UnknownCalls", "Conflict", "TooLarge", "NotFound", "malformed"}
# No form can send what these refuse.
API_ONLY = (
    "inside each stratum",
    "Give q for every stratum",
    "Drop count or sample_id",
    "Send only sample_id and z",
    "This needs a roster: give",
    "among its `covariates`",
    "The samples have covariates",
)


def shown(template):
    """A page's words for a template, with every term filled in and no fact."""
    text = re.sub(r"\{@([^}]*)\}", lambda term: PAGE.term(term[1]), PAGE.template(template))
    return re.sub(r"\{\w+", "{", text)


def calls(names, folders):
    for path in (path for name in folders for path in (ROOT / "service" / name).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[0] in names:
                yield node


def test_the_check_knows_jargon():
    for text in ("treatment_value", "in y0t1", "is null", json.dumps({"ratio": 2}), "`marker`"):
        assert JARGON.search(shown(text))


def test_every_sentence_and_term_has_words_for_a_page():
    written = [call.args[0] for call in calls({"Sentence"}, FOLDERS)]
    literal = ast.Constant | ast.Tuple
    errors = [ast.literal_eval(each) for each in written if isinstance(each, literal)]
    assert errors
    templates = [
        *(text for each in SENTENCES.values() for text in each.values()),
        *errors,
        *(f"{{@{name}}}" for name in terms.TERMS),
    ]
    assert [text for text in map(shown, templates) if JARGON.search(text)] == []
    used = {name for each in templates for name in re.findall(r"\{@`?([\w.]+)", str(each))}
    assert used <= terms.TERMS.keys()


def test_no_plain_error_names_an_option():
    plain = []
    for call in calls(ERRORS, FOLDERS):
        for message in call.args[ast.unparse(call.func).endswith(".at") :]:
            parts = message.values if isinstance(message, ast.JoinedStr) else [message]
            plain.append("".join(str(p.value) for p in parts if isinstance(p, ast.Constant)))
    found = [text for text in plain if " " in text and JARGON.search(text)]
    assert [text for text in found if not any(each in text for each in API_ONLY)] == []
    assert all(any(each in text for text in found) for each in API_ONLY)


@pytest.mark.parametrize(
    ("field", "place"),
    [
        ("treatment_value", "“Values that mean treated”"),
        ("counts.y1t0", "“Untreated, outcome”"),
        ("plate_1.vcf", "plate_1.vcf"),
    ],
)
def test_a_fault_is_placed_in_each_readers_words(field, place):
    fault = Fault(Sentence("{n:#test} of {name}", n=1, name="{a_b}"), field)
    assert API(fault.text) == f"{field}: 1 test of {{a_b}}"
    assert PAGE(fault.text) == f"{place}: 1 test of {{a_b}}"


def test_an_error_page_has_its_own_words(api):
    page = api.get("/studies/00000000-0000-4000-8000-000000000000")
    assert (page.status_code, "The front page lists them" in page.text) == (404, True)
