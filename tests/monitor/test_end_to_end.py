"""Flashed virtual boards, one of them as gateway, `slatnet monitor`, and Chromium."""

import math

from support.boards import NODES, Field, circle, needs_micropython
from support.browser import Page
from support.monitor import Monitor
from support.recordings import rows


@needs_micropython
def test_the_dot_moves_and_moves_again_after_the_gateway_is_unplugged(browser, tmp_path):
    port, out = tmp_path / "ttyACM0", tmp_path / "out"
    driver = "ubluepy"  # which wakes a third as often as the others
    with Field(tmp_path, driver, overrides=["slot_s=0.5"]) as field, field.ether.running():
        port.symlink_to(field.boards[2].port)
        with Monitor(tmp_path, "--port", port, "--out", out) as monitor:
            page = Page(browser, monitor.url)

            def watch_the_dot_move():
                page.wait_for("#link", "Live")
                page.wait_for("#tags", "Tracked")
                start = monitor.until(page.dot, "the dot")
                monitor.until(lambda: math.dist(page.dot() or start, start) > 0.1, "the dot to move")

            def on_the_tag():
                last = monitor.estimates()[-1]
                return math.dist((last["x"], last["y"]), circle(field.ether.now_ms / 1000)) < 1.5

            watch_the_dot_move()
            monitor.until(on_the_tag, "an estimate near the truth")
            page.wait_for("#mote-summary", "5 of 5 heard")
            browser.save_screenshot(tmp_path / "live.png")  # for a person to look at

            port.unlink()
            field.stop(2)
            page.wait_for("#banner", "Waiting for the gateway")
            browser.save_screenshot(tmp_path / "unplugged.png")

            port.symlink_to(field.start(2))
            watch_the_dot_move()
            monitor.until(on_the_tag, "an estimate near the truth")
            assert page.errors() == []
            assert monitor.stop() == 0

    times_s = [float(row["time"]) for row in rows(out / "track.csv")]
    assert times_s == sorted(set(times_s)) == [line["time"] for line in monitor.estimates()]
    assert [row["id"] for row in rows(out / "nodes.csv")] == [node.id for node in NODES]
    assert {row["sender"] for row in rows(out / "recording/log.csv")} == {"cat"}
