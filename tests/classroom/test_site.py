"""The static site needs no network, its links lead somewhere, and its sliders give what `match` gives."""

import random
import re

import pytest

import m5c
from m5c.classroom import course
from m5c.classroom.site.precomputed import STOPS
from m5c.cli import main


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    assert main(["lab", str(folder), "--html"]) == 0
    return folder


def assert_offline_and_without_errors(page):
    assert all(url.startswith(("file:", "data:")) for url in page.requested)
    assert not page.errors


def test_next_leads_through_every_page_and_no_link_is_broken(page, site):
    page.goto((site / "index.html").as_uri())
    n_fractions = 0
    for _ in course.lesson_paths():
        assert page.inner_text("[aria-current]") == page.locator("h1").first.inner_text()
        assert "$$" not in page.inner_text("main")
        n_fractions += page.locator("mfrac").count()
        for address in page.eval_on_selector_all("a", "links => links.map(link => link.getAttribute('href'))"):
            assert address.startswith("http") or (site / address.partition("#")[0]).exists()
        page.locator("a[rel=next]").click()
        page.wait_for_load_state()
    assert page.url.endswith("explorer.html")
    assert n_fractions > 0
    assert_offline_and_without_errors(page)


def assert_rounds_to(shown, value):
    n_decimals = len(shown.partition(".")[2])
    assert float(shown.replace("−", "-")) == pytest.approx(value, abs=0.5001 * 10**-n_decimals)


def test_the_sliders_give_what_match_gives(page, site):
    clinic = m5c.datasets.load("clinic")
    chance = random.Random(0)
    page.goto((site / "explorer.html").as_uri())
    effects = set()
    for method in ["paper", "refined"] * 8:
        page.select_option("#method", method)
        settings = {name: chance.choice(stops) for name, stops in STOPS.items()}
        for name, value in settings.items():
            page.locator(f"#{name}").fill(str(STOPS[name].index(value)))
            assert float(page.inner_text(f"#{name}-value")) == value

        expected = m5c.match(clinic.frame, **clinic.arguments, method=method, **settings)
        effect, low, high = re.findall(r"−?\d+\.\d+", page.inner_text(".m5c-tiles > div:first-child"))
        assert_rounds_to(effect, expected.effect)
        assert_rounds_to(low, expected.ci[0])
        assert_rounds_to(high, expected.ci[1])
        assert f"{expected.worst_smd:.3f}" in page.inner_text(".m5c-love figcaption")
        assert f"has {expected.tree.n_leaves} lea" in page.inner_text(".m5c-tree figcaption")
        assert f"● {expected.units['n_matched'].iloc[0]} match" in page.inner_text(".m5c-set figcaption")
        effects.add(effect)
    assert len(effects) > 5
    assert_offline_and_without_errors(page)
