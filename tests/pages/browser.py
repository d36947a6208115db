"""A page in Chromium, as the tests read and work it."""

import re
import time

from selenium.common import StaleElementReferenceException
from selenium.webdriver.common.by import By

PATIENCE = 60


def until(condition):
    """Return the condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, place):
        self.driver.get(place if isinstance(place, str) else place.as_uri())

    def each(self, selector, expression):
        """A JavaScript expression of `it`, for every element that matches and is shown."""
        shown = "it => !it.closest('[hidden]')"
        script = (
            f"return [...document.querySelectorAll(arguments[0])].filter({shown}).map(it => {expression})"
        )
        return self.driver.execute_script(script, selector)

    def texts(self, selector):
        return [" ".join(text.split()) for text in self.each(selector, "it.textContent")]

    def text(self, selector):
        return " ".join(self.texts(selector))

    def rows(self, table):
        rows = self.each(f"{table} tr", "[...it.cells].map(cell => cell.textContent)")
        return [[" ".join(cell.split()) for cell in row] for row in rows]

    def tiles(self):
        return dict(self.each(".tile", "[...it.querySelectorAll('dt, b')].map(part => part.textContent)"))

    def click(self, selector, text=""):
        """Click the first shown match that holds `text`, even if a live page replaces it meanwhile."""

        def clicked():
            try:
                for element in self.driver.find_elements(By.CSS_SELECTOR, selector):
                    if text in element.get_attribute("textContent"):
                        element.click()
                        return True
            except StaleElementReferenceException:
                return False

        until(clicked)

    def cells(self, selector):
        """The (column, row) pairs that an occupancy grid's paths cover."""
        runs = re.findall(r"M(\d+) (\d+)v(\d+)", " ".join(self.each(selector, "it.getAttribute('d')")))
        return {(int(column), int(row) + up) for column, row, length in runs for up in range(int(length))}

    def overlapping(self, selector):
        """The pairs of texts whose letters lie on each other."""
        boxes = self.each(selector, "[it.textContent, it.getBoundingClientRect().toJSON()]")
        return [
            (name, other)
            for position, (name, a) in enumerate(boxes)
            for other, b in boxes[:position]
            if min(a["right"], b["right"]) - max(a["left"], b["left"]) > 6
            and min(a["bottom"], b["bottom"]) - max(a["top"], b["top"]) > 6
        ]

    def scrolls_sideways(self):
        return self.each("html", "it.scrollWidth > it.clientWidth")[0]

    def complaints(self):
        """What the browser has logged since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")]
