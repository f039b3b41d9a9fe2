"""Headless Chromium, and the page in it."""

import os
import shutil

from fridge import until
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException

HOW_TO_GET = "Chromium is not installed. Get it with `apt install chromium chromium-driver`."
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--window-size=1366,900",
)


def chromium():
    """None if it is not installed. Both paths are given, so Selenium downloads nothing."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (program and driver):
        return None
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*FLAGS, *["--no-sandbox"] * as_root):
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Page:
    def __init__(self, driver):
        self.driver = driver

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.driver.execute_script(script, selector)

    def shows(self, selector, text):
        until(lambda: text in " ".join(self.texts(selector)), f"{text!r} in {selector}")

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def enabled(self, id):
        button = self.driver.find_element("id", id)
        return button.is_displayed() and button.is_enabled()

    def confirm(self, selector):
        self.click(selector)
        self.click("#yes")

    def in_sight(self, selector):
        """Whether it is the topmost thing at its own middle."""
        script = """
            const e = document.querySelector(arguments[0]), box = e.getBoundingClientRect();
            const top = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
            return e.contains(top);"""
        return self.run(script, selector)

    def click(self, selector):
        def clicked():
            try:
                for element in self.driver.find_elements("css selector", selector)[:1]:
                    if element.is_displayed() and element.is_enabled():
                        element.click()
                        return True
            except StaleElementReferenceException:
                return False

        until(clicked, f"a chance to click {selector}")

    def script_errors(self):
        return [one for one in self.driver.get_log("browser") if one["source"] != "network"]


def link_of(fridge):
    printed = fridge.folder / f"view-{len(fridge.processes)}.txt"
    fridge.start("view", "--no-browser", output=printed.name)
    until(lambda: "\n" in printed.read_text(), "the link")
    return printed.read_text().strip()
