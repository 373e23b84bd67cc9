"""What the tests of the page share: an operator's clicks, and how to read the figures."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.services import wait_for

expect = pytest.importorskip("playwright.sync_api").expect

_PLAIN = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−", "-0123456789-", "≈✓▲◆, ")
_GREEN = "rgb(98, 201, 154)"


def ago(minutes=0):
    return (datetime.now(UTC) - timedelta(minutes=minutes)).isoformat()


def shown(text):
    """The value of a figure such as ✓ 1.1×10⁻⁴."""
    return float(text.translate(_PLAIN).replace("×10", "e"))


def write_case(folder, tables):
    folder.mkdir()
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)


def explained(daemon, message, grid=None):
    """The result of this snapshot once it has been explained, which is after its last change."""
    timestamp = daemon.assess(message, grid=grid)["timestamp"]

    def whole():
        result = daemon.latest(grid)
        is_done = result["timestamp"] == timestamp and (result["explanation"] or {}).get("complete")
        return is_done and result

    return wait_for(whole, every=0.1)


def green_words(page, within="body"):
    """Every text that can be seen and is green."""
    return page.locator(within).evaluate(
        """(root, green) => [...root.querySelectorAll("*")]
            .filter((x) => x.checkVisibility() && getComputedStyle(x).color === green)
            .map((x) => x.textContent)""",
        _GREEN,
    )


def boxes(page, selector):
    """Each with its text, and all at one instant, since a chart may be drawn again at any time."""
    return page.evaluate(
        """(selector) => [...document.querySelectorAll(selector)].map(
            (x) => ({ ...x.getBoundingClientRect().toJSON(), text: x.textContent }))""",
        selector,
    )


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()


def ask(page, *changes):
    """Fills in the what-if form, each change as its kind and its fields by label, and sends it."""
    open_tab(page, "What if")
    page.get_by_role("button", name="Clear", exact=True).click()
    for number, (kind, fields) in enumerate(changes):
        if number:
            page.get_by_role("button", name="Add a change").click()
        row = page.locator(".change").nth(number)
        row.locator("select").first.select_option(label=kind)
        for label, value in fields.items():
            row.get_by_label(label).fill(str(value))
    # The suggestions may lie over the button.
    page.locator("#assess").press("Enter")


def answered(page):
    """By measure, the cells of the what-if's answer: as it is, what if, and the last column."""
    table = page.locator("#what-if-result table").first
    table.wait_for()
    rows = [row.split("\t") for row in table.locator("tbody tr").all_inner_texts()]
    return {name: cells for name, *cells in rows}


def is_in_view(page, selector, words):
    """Waits for a mark of the network diagram with these words. Only what is in view is drawn."""
    expect(page.locator(f"#network {selector}", has_text=words).first).to_be_visible()
