"""The page never shows one grid's figures as another's, nor old ones as fresh."""

import shutil
import signal

import pytest

from tests.pages import ago, expect, green_words
from tests.services import Daemon, wait_for

TOKEN = "a-token-for-this-test"


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder, settings = tmp_path_factory.mktemp("trust"), {"http_token": TOKEN, "stale_after": "1h"}
    with Daemon(folder, "rbts", "[grids.calm]\n[grids.dark]", cov=0.1, **settings) as daemon:
        yield daemon


@pytest.fixture
def signed_in(page, daemon):
    """On the first grid, which is calm, while the other sheds load."""
    daemon.assess({"timestamp": ago()}, grid="calm")
    daemon.assess({"timestamp": ago(), "outages": ["L9"]}, grid="dark")
    page.goto(f"{daemon.url}/?grid=calm")
    sign_in(page, TOKEN)
    expect(page.locator("#state")).to_contain_text("Normal")
    return page


def sign_in(page, token):
    page.get_by_label("Access token").fill(token)
    page.get_by_role("button", name="Sign in").click()


def test_a_wrong_token_is_said_to_be_wrong_whatever_it_holds(page, daemon):
    page.goto(f"{daemon.url}/?grid=calm")
    refusal = page.locator("#sign-in-refusal")
    sign_in(page, "wrong")
    expect(refusal).to_have_text("That token was not accepted.")
    sign_in(page, TOKEN.replace("-", "–"))
    expect(refusal).to_contain_text("It holds “–” (U+2013)")
    expect(page.locator("#banner")).to_have_text("Enter the access token.")
    sign_in(page, f" {TOKEN} ")
    expect(page.locator("#grid option")).to_have_count(2)
    expect(page.locator("#sign-in")).to_be_hidden()


def test_back_gives_the_grid_of_the_address_and_no_old_figures(signed_in):
    page, said = signed_in, []
    # The driver loses hold of a page that comes out of the cache, so the page reports for itself.
    page.on("console", lambda message: said.append(message.text))
    page.evaluate(
        """addEventListener("pageshow", ({ persisted }) => {
            const find = (selector) => document.querySelector(selector);
            const state = () => (find("#live").hidden ? "nothing" : find(".headline").innerText);
            const report = () =>
                console.log(`${persisted} ${location.search} ${find("#grid").value} ${state()}`);
            report();
            setInterval(report, 20);
        })"""
    )
    page.get_by_label("Grid", exact=True).select_option("dark")
    expect(page.locator("#state")).to_contain_text("Shedding load")
    page.evaluate("history.back()")

    def reports():
        page.wait_for_timeout(20)
        return [*dict.fromkeys(text for text in said if "?grid=" in text)]

    wait_for(lambda: any(text.endswith("Normal") for text in reports()))
    assert reports()[0] == "true ?grid=calm calm nothing"
    assert all(text.startswith("true ?grid=calm calm") for text in reports())


def test_a_daemon_that_comes_back_with_other_grids_and_no_result(signed_in, daemon):
    """It changes the daemon for good, and so comes last."""
    page, grids = signed_in, signed_in.locator("#grid")
    page.goto(daemon.url)
    wait_for(lambda: green_words(page))
    daemon.stop()
    expect(page.locator("#banner")).to_contain_text("CONNECTION LOST")
    assert green_words(page) == []

    shutil.rmtree(daemon.settings["state_dir"])
    daemon.configure("[grids.added]\n[grids.calm]", db=f"sqlite:///{daemon.folder}/new.db")
    daemon.start()
    expect(page.locator("#banner")).to_contain_text("Waiting for the first snapshot.")
    expect(grids.locator("option")).to_have_text(["added", "calm"])
    expect(grids).to_have_value("calm")
    expect(page.locator("#live")).to_be_hidden()

    daemon.assess({"timestamp": ago()}, grid="added")
    daemon.assess({"timestamp": ago(600)}, grid="calm")
    expect(page.locator("#banner")).to_contain_text("STALE DATA")
    expect(page).to_have_title("STALE · calm · gridrisk")
    assert green_words(page) == []
    daemon.assess({"timestamp": ago(), "outages": ["L9"]}, grid="calm")
    expect(page.locator("#banner")).to_be_hidden()
    expect(page.locator("#state")).to_contain_text("Shedding load")

    daemon.configure("[grids.added]")
    daemon.process.send_signal(signal.SIGHUP)
    expect(page.locator("#banner")).to_have_text("NO DATA: there is no grid named calm.")
    expect(grids).to_have_value("calm")
    expect(page.locator("#live")).to_be_hidden()
