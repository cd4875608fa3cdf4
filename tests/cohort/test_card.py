"""Tests of the page's card and its calculator, in a headless browser."""

import base64
import io
import os
import shutil
import subprocess
import tempfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from made_up_cards import NAMES, made_up_model, made_up_patients
from pvf._utils.plotting.pages import write_page
from pvf.cli import app
from pvf.cohort.page.card import WardCard
from pvf.cohort.saved import Saved
from pvf.models.cards import Formula, Item, PointScore, Slope
from pvf.models.risk_model import RiskModel
from pvf.tables.dataset import Field
from pvf.tables.layout import Layout

HOSTILE_NAMES = (
    "</script><script>window.hit=1</script>",
    "__proto__",
    '"><img src=x onerror=window.hit=1>',
    "constructor",
    "{{ 7*7 }} ${window.hit=1} `",
    "Größe \\ 体重 &amp;",
    "risk",
    "<!-- 'ward'",
    "elements",
)
HOSTILE_LEVELS = {6: ("<b>no", "</select>"), 7: ("toString", '"', "</option><i>"), 8: ("<1", "1 & 2", "3'", ">3")}
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# Typing key by key takes a second for each patient, so most tests set the entries and fire an input event.
ENTER = """
const form = document.querySelector("form"), result = document.getElementById("result");
return arguments[0].map((cells) => {
  form.querySelectorAll(".entry").forEach((entry, at) => {
    const input = entry.querySelector(".value"), cell = cells[at] ?? "";
    input.value = input.options ? [...input.options].find((option) => option.text === cell).value : cell;
    entry.querySelector(".missing").checked = cells[at] === null;
  });
  form.dispatchEvent(new Event("input"));
  return [result.dataset.risk, form.innerText];
});
"""


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            (pytest.fail if os.environ.get("PVF_TEST_BROWSER") == "1" else pytest.skip)(f"{program} is not installed")


@pytest.fixture(scope="module")
def browser():
    require("chromium", "chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        for flag in [*FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]:
            options.add_argument(flag)
        with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
            yield driver


@pytest.fixture
def show(browser, tmp_path):
    def show(model, **sentences):
        write_page(tmp_path / "card.html", "pvf.cohort.page", "card.html", card=WardCard(model, **sentences))
        browser.get((tmp_path / "card.html").as_uri())

    yield show
    assert browser.get_log("browser") == []  # no error in the script, and nothing that the policy had to block


@pytest.mark.parametrize("family", ["formula", "tree", "points"])
def test_the_calculator_equals_pvf_predict(browser, show, rng, tmp_path, family):
    for _ in range(3):
        model = made_up_model(rng, family, size=10, names=HOSTILE_NAMES, levels=HOSTILE_LEVELS)
        patients = [
            [
                None if np.isnan(value) else field.levels[int(value)] if field.levels else repr(value)
                for field, value in zip(model.fields, row, strict=True)
            ]
            for row in made_up_patients(rng, model, 40).tolist()
        ]
        pd.DataFrame(patients, columns=list(model.by_name)).to_csv(tmp_path / "new.csv", index=False, na_rep="NA")
        (tmp_path / "model.json").write_text(Saved(model=model, layout=Layout(), capacity=None).to_json())
        command = ["predict", str(tmp_path), str(tmp_path / "new.csv")]
        command += [f"--accept={name}" for name in model.by_name]  # many of the values are extreme on purpose
        printed = CliRunner().invoke(app, command, catch_exceptions=False)
        listed = pd.read_csv(io.StringIO(printed.stdout))

        show(model, target=HOSTILE_NAMES[0], warnings=HOSTILE_NAMES, lead=HOSTILE_NAMES)
        risks, texts = zip(*browser.execute_script(ENTER, patients), strict=True)
        np.testing.assert_allclose(np.array(risks, float), listed["risk"], rtol=1e-9)
        assert ["At or above the risk threshold" in text for text in texts] == listed["treat"].tolist()
        for text, row in zip(texts, listed.itertuples(), strict=True):
            assert f"Risk: {row.risk:.1%}" in text or not 0.001 < row.risk < 0.999
            assert family != "points" or f"Total: {row.points}." in text
        assert all(name in texts[0] for name in model.by_name)
        assert browser.execute_script("return [window.hit, document.querySelectorAll('script, img, b, i').length]") == [
            None,
            1,
        ]


@pytest.fixture
def two_numbers():
    return RiskModel(
        fields=(Field("crp", "numeric", missing=("-99",)), Field("age", "numeric", decimal=",")),
        fills={"crp": 5.0, "age": 60.0},
        ranges={"crp": (0.0, 20.0), "age": (20.0, 90.0)},
        rule=Formula(0.0, (Slope("crp", 5, 0, 20), Slope("age", 60, 20, 90)), (0.2, 0.05)),
        cut=0.5,
        classes=(0, 1),
    )


def test_what_cannot_be_read_gives_no_risk(browser, show, two_numbers):
    show(two_numbers)
    unreadable = ["high", "1.2.3", "5 mg", "<5", "1e999", "0x10", "Infinity", "-", "1 2", "1,234.5"]
    for risk, text in browser.execute_script(ENTER, [[typed, "60"] for typed in unreadable]):
        assert (risk, "not a number" in text, "Risk:" in text) == ("", True, False)
    for risk, text in browser.execute_script(ENTER, [["1,500", "60"], ["5", "1.500"]]):
        assert (risk, "could mean 1.5 or 1500" in text) == ("", True)


def test_decimal_commas_missing_values_and_extreme_values_are_read_and_pointed_out(browser, show, two_numbers):
    show(two_numbers)
    cases = [("1,5", 1.5, ""), (" 0,125 ", 0.125, ""), ("1,5000", 1.5, ""), ("1.500", 1.5, ""), (None, np.nan, "")]
    cases += [("-99", np.nan, "counts as not measured"), ("", np.nan, "Left empty"), ("200", 200, "Check the number")]
    found = browser.execute_script(ENTER, [[typed, "70"] for typed, *_ in cases])
    for (risk, text), (_, value, remark) in zip(found, cases, strict=True):
        assert float(risk) == pytest.approx(two_numbers.risks(np.array([[value, 70]]))[0])
        assert remark in text
        assert ("may be wrong" in text) == (value == 200)


def test_an_empty_form_gives_no_risk(browser, show, two_numbers):
    from selenium.webdriver.support.wait import WebDriverWait

    show(two_numbers)
    result = browser.find_element("id", "result")
    assert result.text == "Enter a patient's values to see the risk."
    browser.find_element("id", "field-0").send_keys("10")
    browser.find_element("id", "field-1").send_keys("60\n")
    assert result.text.startswith("Risk: 73.1%.\nAt or above the risk threshold")
    browser.find_element("tag name", "button").click()
    WebDriverWait(browser, 20, 0.05).until(lambda _: result.text.startswith("Enter a patient's values"))


def test_the_policy_lets_no_other_script_run_and_nothing_load(browser, show, two_numbers, tmp_path):
    show(two_numbers)
    (tmp_path / "other.js").write_text("window.hit = 1")
    page = (tmp_path / "card.html").read_text()
    (tmp_path / "card.html").write_text(page + '<script>window.hit = 1</script><script src="other.js"></script>')
    browser.refresh()
    assert browser.execute_script("return window.hit") is None
    assert ["Content Security Policy" in entry["message"] for entry in browser.get_log("browser")] == [True, True]


def test_the_page_reads_without_scripts(browser, show, two_numbers):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        show(two_numbers)
        text = browser.find_element("tag name", "body").text
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    assert all(part in text for part in ("for each 10 that age rises from 60", "Risk threshold.", "needs scripts"))
    assert "Clear for the next patient" not in text


@pytest.mark.parametrize("warnings", [1, 7])
@pytest.mark.parametrize(("family", "size"), [("formula", 9), ("tree", 8), ("tree", 32), ("points", 10)])
def test_the_first_printed_page_is_the_whole_card(browser, show, rng, tmp_path, family, size, warnings):
    require("pdftotext")
    model = made_up_model(rng, family, size=size, names=[f"{name}_on_admission" for name in NAMES], horizon=5.0)
    if family == "points":
        fields = tuple(
            Field(f"laboratory_value_{at}", "numeric", title="A label of some length (mg/dl)") for at in range(10)
        )
        items = tuple(
            Item(field.name, ">=", 1, True, [5, 5, 4, 5, 3][at % 5] - (at == 9)) for at, field in enumerate(fields)
        )
        score = PointScore(items, -4, 0.15, (1000,) * 51, (100,) * 51)
        model = replace(model, rule=score, fields=fields, fills={field.name: 0.0 for field in fields})
    filler = "Sentences of an ordinary length, with some figures such as 0.89 (0.82 to 0.93) in them. "
    sentences = {"lead": [filler, filler], "made_for": [filler * 6], "performance": [filler * 5, "ENDOFCARD"]}
    show(model, warnings=[f"{filler * 3} WARNED"] * warnings, **sentences)
    for width, height in [(8.27, 11.69), (8.5, 11)]:
        printed = browser.execute_cdp_cmd("Page.printToPDF", {"paperWidth": width, "paperHeight": height})
        (tmp_path / "card.pdf").write_bytes(base64.b64decode(printed["data"]))
        text = subprocess.run(
            ["pdftotext", tmp_path / "card.pdf", "-"], capture_output=True, check=True
        ).stdout.decode()
        first_page = text.partition("\f")[0]
        assert "ENDOFCARD" in first_page
        assert "WARNED" in first_page or "on the next page" in first_page
        assert text.count("WARNED") == warnings


@pytest.mark.parametrize("family", ["formula", "tree", "points"])
def test_the_card_is_no_wider_than_a_phone(browser, show, rng, family):
    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        show(made_up_model(rng, family, names=[name * 9 for name in NAMES]))
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
