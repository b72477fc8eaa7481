"""Headless Chromium, kept off the network, and the monitor's page as a user sees it."""

import os
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.common.by import By

from support.programs import PATIENCE_S, require, until

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)

# The middle of the solid patches of one colour on a canvas. Thin lines and text do not count.
_FIND_COLOUR = """
const [canvas, property] = [document.getElementById(arguments[0]), arguments[1]];
const hex = getComputedStyle(document.documentElement).getPropertyValue(property).trim();
const rgba = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)).concat(255);
const wanted = new Uint32Array(new Uint8Array(rgba).buffer)[0];
const { width, height } = canvas;
const pixels = new Uint32Array(canvas.getContext("2d").getImageData(0, 0, width, height).data.buffer);
const step = arguments[2];
const around = [0, step, -step, step * width, -step * width, step * (width + 1), -step * (width + 1)];
let [x, y, count] = [0, 0, 0];
for (let at = 0; at < pixels.length; at++) {
  if (pixels[at] !== wanted || !around.every((offset) => pixels[at + offset] === wanted)) continue;
  [x, y, count] = [x + (at % width), y + Math.floor(at / width), count + 1];
}
return count ? [x / count / width, y / count / height] : null;
"""


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = require("chromium", "chromium")
    # With the driver's path given, Selenium does not look for one to download.
    service = webdriver.ChromeService(require("chromedriver", "chromium-driver"))
    for flag in _FLAGS:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, service) as driver:
        driver.set_script_timeout(PATIENCE_S)
        yield driver


class Page:
    def __init__(self, driver, url, size=(1100, 700), scheme="light", phone=False):
        self.driver = driver
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1 + phone, "mobile": phone}
        driver.get("about:blank")
        driver.get_log("browser")
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.use_scheme(scheme)
        driver.get(url)

    def hide_banner(self):
        """It comes after five quiet seconds and pushes the map down, which would spoil a measurement."""
        script = """document.getElementById("banner").style.display = "none";
            requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(arguments[0])));"""
        self.driver.execute_async_script(script)

    def use_scheme(self, scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def text(self, selector):
        return self.find(selector).text

    def wait_for(self, selector, text):
        until(lambda: text in self.text(selector), f"{text!r} in {selector}")

    def patch(self, canvas, colour, radius_px):
        """Where a colour is painted, as shares of the map's width and height, or None."""
        return self.driver.execute_script(_FIND_COLOUR, canvas, colour, radius_px)

    def dot(self):
        """Where the first tag's marker is."""
        return self.patch("tags-layer", "--tag-0", 3)

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]
