import pytest
from saved_results import KINDS

from mususie_ppl.report.page import render


@pytest.mark.parametrize("kind", KINDS)
def test_the_page_is_self_contained_and_names_stay_text(results, kind):
    page = render(results[kind])
    heading = "Results" if kind in ("importance", "race", "benchmark") or "exact" in kind else "Verdict"
    assert page.index(f"<h1>{heading}") < page.index("<h2>")
    assert not any(word in page for word in ("<b>", "<script", "http:", "https:"))
    assert "&lt;b&gt;x&lt;/b&gt;" in page or kind in (
        "calibration",
        "dags",
        "summary_fit",
    )  # They lack the name.
    shown = results[kind]._repr_html_()
    assert heading in shown and "<b>" not in shown and "<html" not in shown
