"""The live page, in a real browser, against a real daemon and broker."""

import http.client
import json
import signal
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest
from browser import link_of
from fridge import COMMAND, ENVIRONMENT, PATIENCE, until

from agent.page.trends import Trends
from orthogate import Matrix

TAG = "<img src=x onerror=alert(1)>"


def request(link, method, path, body=None, **headers):
    with closing(http.client.HTTPConnection(urlsplit(link).netloc, timeout=PATIENCE)) as line:
        line.request(method, path, body and json.dumps(body), headers)
        response = line.getresponse()
        return response.status, response.read().decode()


def test_a_day_at_the_page(fridges, broker, browser):
    fridge = fridges(broker.port, columns=3)
    browser.driver.get(link_of(fridge))
    browser.shows("#headline", "No daemon serves fridge1")
    ear = fridge.serve()

    browser.click("#tune")
    browser.click("#no")
    fridge.order("hold")
    browser.click("#tune")
    browser.shows("#consequence", "moves the gates")
    assert not ear.on("cmd")
    browser.click("#yes")
    browser.shows("#headline", "Tuning")
    fridge.release()
    browser.shows("#headline", "Run 1 is done")
    browser.shows("#shown", "published, run 1")
    [first] = ear.on("g")
    shown = [float(text.partition("±")[0].replace("−", "-")) for text in browser.texts(".entry")]
    np.testing.assert_allclose(shown, np.array(first["g"])[~np.eye(6, dtype=bool)], atol=5.1e-4)
    assert browser.texts("#chip .done text") == ["P1", "P3", "P5", "P2", "P4", "P6"]

    browser.click("#verify")
    browser.click("#yes")
    browser.shows("#changes", "From run 1 to run 2")
    until(lambda: len(browser.texts("#trend .point")) == 4, "two runs in each of two plots")
    browser.click("#runs tr:last-child .restore")
    browser.click("#yes")
    browser.shows("#shown", "published, run 1")
    assert ear.on("g")[-1] == first

    broker.stop()
    browser.shows("#headline", "The broker is gone")
    assert not browser.driver.find_element("id", "tune").is_enabled()
    broker.start()
    browser.shows("#headline", "Idle")
    browser.click("#park")
    browser.click("#yes")
    browser.shows("#answer", "The gates are at the working point")

    browser.click("#runs a")
    browser.driver.switch_to.window(until(lambda: browser.driver.window_handles[1:], "a tab")[0])
    browser.shows("h1", "fridge1: verify 0002")
    browser.driver.switch_to.window(browser.driver.window_handles[0])
    fridge.kill()
    browser.shows("#headline", "The daemon is offline")
    assert not browser.script_errors()
    fridge.processes[0].terminate()
    browser.shows("#headline", "has ended")


def test_a_page_opened_in_mid_run_catches_up_sees_g_fill_in_and_aborts(fridges, broker, browser):
    fridge = fridges(broker.port, columns=6)
    fridge.order("hold", raised=True)
    ear = fridge.serve()
    ear.send("run", "tune")
    fridge.wait_until_obeyed()
    browser.driver.get(link_of(fridge))
    until(lambda: browser.texts("#chip .merged text") == ["P1", "P11", "P2", "P12"], "the merge")
    assert 4 * 11 <= len(browser.texts(".entry")) < 12 * 11
    browser.shows("#pictures", "P1 vs P2")

    fridge.order("hold", "set_voltages", raised=True)  # the next ramp leaves the inner level
    until(lambda: "set_voltages" in [c["method"] for c in fridge.calls("obeyed")], "a ramp")
    until(lambda: len(browser.texts(".entry")) == 12 * 11, "the inner rows")
    browser.click("#pause")
    browser.shows("#headline", "Pausing")
    browser.click("#abort")
    until(lambda: len(ear.on("cmd")) == 3, "the abort")
    fridge.release()
    browser.shows("#headline", "Run 1 was aborted")
    browser.shows("#shown", "not published")
    assert ear.last("run")["status"] == "aborted" and not ear.on("g")
    fridge.assert_parked()
    assert not browser.script_errors()


def test_names_stay_text_on_a_failed_run_of_another_fridge(fridges, broker, browser):
    home = fridges(broker.port)
    other = fridges(broker.port, name="<b>&?=x", columns=3, emulator={"dead": ["P3"]})
    other.configure(device=json.loads(json.dumps(other.keys["device"]).replace("P3", TAG)))
    browser.driver.get(link_of(home))
    assert other.serve().ask("run", "tune")["status"] == "failed"
    browser.click("nav a:not([aria-current])")
    browser.shows("#detail", TAG)
    browser.shows("#chip .failed text", TAG)
    browser.shows("#runs", TAG)
    assert TAG in browser.texts(".g th") and browser.texts("nav [aria-current]") == ["<b>&?=x"]
    assert not browser.texts("img, nav b") and not browser.script_errors()


def test_only_the_page_with_its_token_is_obeyed(fridge):
    link = link_of(fridge)
    ear = fridge.serve()
    token, host, tune = urlsplit(link).fragment, urlsplit(link).netloc, {"action": "tune"}
    assert request(link, "GET", "/")[0] == 200
    for path in ("/command", "/command?token=", "/command?token=wrong", "/command?token=%C3%A9"):
        assert request(link, "POST", path, tune)[0] == 403
    for path in ("/live", "/trend", "/report?run=1"):
        assert request(link, "GET", path)[0] == 403
    for stranger in (
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
    ):
        assert request(link, "POST", f"/command?{token}", tune, **stranger)[0] == 403
        assert request(link, "GET", f"/live?{token}", **stranger)[0] == 403
    assert request(link, "POST", f"/command?{token}", {"action": "get"})[0] == 400
    assert not ear.on("cmd")

    def park():
        answer = request(link, "POST", f"/command?{token}", {"action": "park"}, Origin=origin)
        return answer[0] == 200 and json.loads(answer[1])

    origin = f"http://{host}"
    assert until(park, "the page to hear of the daemon")["status"] == "accepted"
    fridge.kill()
    until(lambda: "not running" in request(link, "POST", f"/command?{token}", tune)[1], "a refusal")


@pytest.mark.skipif(sys.platform == "win32", reason="BROWSER names a shell command")
def test_the_demo_opens_its_page_through_a_private_file(tmp_path, browser):
    opened, log = tmp_path / "opened", tmp_path / "log"
    environment = ENVIRONMENT | {"BROWSER": f"sh -c 'echo $0 > {opened}' %s"}
    with log.open("wb") as said:
        demo = subprocess.Popen([*COMMAND, "demo", "--view"], stdout=said, env=environment)
    try:
        address = until(lambda: opened.exists() and opened.read_text().strip(), "a browser")
        assert address.startswith("file:") and "token" not in address
        browser.driver.get(address)
        browser.shows("#shown", "published, run 1")
        browser.shows("#pictures", "P1 vs P2")
        until(lambda: "Ctrl-C ends" in log.read_text(), "the demo to stay")
        demo.send_signal(signal.SIGINT)
        assert demo.wait(PATIENCE) == 0
    finally:
        demo.kill()
        demo.wait()


def test_only_entries_beyond_their_error_bars_count_as_changed():
    trends, sigma = Trends(), 0.002 * (1 - np.eye(2))
    origin = [["fixed", "measured"], ["measured", "fixed"]]
    trends.expect([{"run": "2"}, {"run": "1"}])
    trends.add(Matrix(["A", "B"], np.array([[1, 0.3], [0.2, 1]]), sigma, origin, "1"))
    assert trends.lacking() == "2" and "entries" not in trends.changes()
    trends.add(Matrix(["B", "A"], np.array([[1, 0.22], [0.305, 1]]), sigma, origin, "2"))
    [entry] = trends.changes()["entries"]
    assert (entry["dot"], entry["gate"]) == ("B", "A")
    assert entry["sigmas"] == pytest.approx(0.02 / np.hypot(0.002, 0.002), rel=1e-4)
    assert [point["value"] for point in trends.of("A", "B")] == pytest.approx([0.3, 0.305])

    trends.expect([{"run": "2"}, {"run": "0"}])  # in which B's row was not yet measured
    trends.add(Matrix(["A", "B"], np.array([[1, 0.3], [0, 1]]), np.triu(sigma), origin, "0"))
    assert (trends.changes()["changed"], trends.changes()["compared"]) == (0, 1)
