import os
import shutil

import pandas as pd
import pytest
from running import edit_tsv, invoke, read_result, read_tsv

from omicsmed.io.tables.tsv import write_tsv

SCRIPT = "</td><script>document.title='run'</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    chromium = os.environ.get("OMICSMED_TEST_CHROMIUM") or shutil.which("chromium")
    if not chromium:
        pytest.skip("no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


def open_report(browser, out):
    """Return the page, and a list that collects its requests and errors."""
    page, trouble = browser.new_page(offline=True), []
    address = (out / "report.html").as_uri()
    page.on("request", lambda r: r.url == address or r.url[:5] == "data:" or trouble.append(r.url))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))
    page.goto(address)
    return page, trouble


def test_the_page_opens_offline_and_its_table_sorts_and_searches(browser, reference):
    out = reference[0]
    page, trouble = open_report(browser, out)
    assert read_result(out)["conclusion"] in page.inner_text("#answer")
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [2160] * 7
    assert len(list(out.glob("figures/*.pdf"))) == 7

    cpgs, shown = (
        read_tsv(out / "cpgs.tsv.gz"),
        page.locator("#cpg-table tr:visible td:first-child"),
    )
    assert shown.all_inner_texts() == cpgs["cpg"].tolist()
    for ascending in (True, False):
        page.get_by_role("button", name="Indirect effect").click()
        by_effect = cpgs.sort_values("effect", ascending=ascending)
        assert shown.all_inner_texts() == by_effect["cpg"].tolist()
    page.fill("#search", " gene49")
    assert sorted(shown.all_inner_texts()) == ["cg00000147", "cg00000148", "cg00000149"]
    page.fill("#search", "TP53")
    assert "cpgs.tsv.gz" in page.inner_text("#shown")
    assert trouble == []
    assert "TCGA-ZZ" not in page.content()


@pytest.fixture
def hostile(study):
    """The output and the terminal text of a study whose labels look like code."""
    genes = {"GENE0": SCRIPT, "GENE1": '=HYPERLINK("x")', "GENE2": "$\\frac{$ 基因"}
    edit_tsv(study.with_name("probeMap"), lambda table: table.replace(genes))
    levels = {"MALE": "[bold]m[/]", "FEMALE": SCRIPT}
    edit_tsv(study.with_name("clinical.tsv"), lambda table: table.replace(levels))
    out, title = study.with_name("out"), f"[/red]\x1b[2J{SCRIPT}"
    return out, invoke("run", study, "--name", title, "--out", out).stdout


def test_text_stays_text_in_the_page(browser, hostile):
    page, trouble = open_report(browser, hostile[0])
    assert page.title() == f"[/red]\\x1b[2J{SCRIPT}"
    assert page.inner_text("#cpg-table td:nth-child(2)") == SCRIPT
    assert (page.locator("script").count(), page.locator("img").count(), trouble) == (1, 7, [])


def test_text_stays_text_in_the_terminal_and_the_tables(hostile):
    out, printed = hostile
    assert "[/red]\\x1b[2J" in printed
    assert "\x1b" not in printed
    for name in ("cpgs.tsv.gz", "genes.tsv"):
        table = read_tsv(out / name)
        assert '\'=HYPERLINK("x")' in set(table["gene"])
        assert table["effect"].min() < 0


def test_no_cell_starts_a_formula(tmp_path):
    cells = ["=1", "+1", "-x", "@a", " =1", "\t=1", "a\n=1", "a;=1", '"=1"', "a-b", None]
    write_tsv(tmp_path / "t.tsv", pd.DataFrame({"text": cells, "number": -1.5e-300}))
    table = read_tsv(tmp_path / "t.tsv")
    safe = ["'=1", "'+1", "'-x", "'@a", "' =1", "' =1", "a =1", "a;'=1", '"=1"', "a-b", ""]
    assert table["text"].tolist() == safe
    rows = (tmp_path / "t.tsv").read_text().splitlines()[1:]
    assert {float(row.split("\t")[1]) for row in rows} == {-1.5e-300}
