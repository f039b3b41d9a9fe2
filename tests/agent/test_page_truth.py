"""The page says what the daemon and the gates really do. The policies here are stand-ins."""

import json
import shutil
import signal
import sys

import numpy as np
import pytest
from browser import link_of
from fridge import until
from in_process import run
from selenium.webdriver import ActionChains, Keys

from agent.service.broker import free_port
from hal.emulator.layouts import changed, grid, sensed_grid

PATIENT = {"timeout": 100}


def press(browser, *keys):
    ActionChains(browser.driver).send_keys(*keys).perform()


def focused(browser):
    return browser.run("const e = document.activeElement; return e.id || e.dataset.place")


def opened(browser, fridge, state="idle"):
    link = link_of(fridge)
    ear = fridge.serve(state)
    browser.driver.get(link)
    browser.shows("#headline", state.capitalize())
    return ear


def test_the_banner_agrees_with_the_dac_through_a_pause_and_an_abort(fridges, broker, browser):
    device = changed(grid(2, 6, name="fridge1"), ramp_rate=0.05)
    fridge = fridges(broker.port, device=device, guard=PATIENT).stand_in(trip=0.06)
    ear = opened(browser, fridge)
    fridge.order("hold", "set_voltages", start=10)
    browser.confirm("#tune")
    fridge.wait_until_obeyed()
    browser.click("#pause")
    browser.shows("#headline", "Pausing")
    assert focused(browser) == "resume" and "stay" not in " ".join(
        browser.texts("#banner, #answer")
    )
    pausing_at = fridge.volts
    fridge.release()
    browser.shows("#headline", "Paused")
    paused_at = fridge.volts
    assert paused_at[0] == pytest.approx(0.17) and pausing_at[0] < 0.13

    browser.click("#resume")  # and the question stays open while someone else aborts
    browser.shows("#question", "the paused run")
    assert (fridge.volts == paused_at).all() and not fridge.calls("scan")
    fridge.order("hold", "set_voltages", start=len(fridge.calls("set")) + 10)
    ear.send("stop", "abort")
    fridge.wait_until_obeyed(2)
    browser.shows("#banner", "Aborting. The gates ramp back")
    browser.shows("#answer", "Nothing was sent")
    assert 0.11 < fridge.volts[0] < 0.17 and not browser.run("return asking.open")
    assert not any(browser.enabled(id) for id in ("resume", "pause", "abort", "tune"))
    for action, keys in (("resume", {}), ("resume", {"paused": True}), ("pause", {})):
        assert ear.ask(f"{action} {keys}", action, **keys)["status"] == "rejected"
    fridge.release()
    browser.shows("#headline", "Run 1 was aborted")
    fridge.assert_parked()

    fridge.volts = fridge.volts + 0.005
    fridge.order("hold", "set_voltages")
    browser.confirm("#park")
    browser.shows("#headline", "Parking")
    assert not browser.enabled("abort")
    fridge.release()
    browser.shows("#answer", "That moved P1 by -5.0 mV")


@pytest.mark.parametrize("embedded", [True, False])
def test_the_page_keeps_nothing_that_the_daemon_no_longer_says(fridges, broker, browser, embedded):
    port = free_port() if embedded else broker.port
    fridge = fridges(port, mqtt={"port": port, "embedded": embedded}, guard=PATIENT).stand_in()
    ear = opened(browser, fridge)
    ear.ask("first", "fill", electrons=1)
    browser.shows("#verdict", "This G is good")
    fridge.order("hold")
    ear.send("second", "tune")
    browser.shows("#headline", "Tuning")
    fridge.processes[-1].kill()
    browser.shows("#banner", "The daemon is offline. Start it with `orthogate serve`")
    assert (
        browser.texts("nav .unknown, nav .offline") == ["fridge1"]
        and not browser.texts("#answer")[0]
    )

    other = fridges(port, columns=3, mqtt=fridge.keys["mqtt"])
    other.serve()
    browser.shows("#chip", "P6")
    browser.shows("#matrix", "No run has succeeded yet")
    browser.shows("#runs", "None yet")
    browser.shows("#trend", "No run has succeeded yet")
    assert not browser.texts("#chip .done, #chip .count, #traces img, #verdict b, #trend .point")
    late = other.listen()
    late.state("idle")
    assert not any(late.on("g"))


def test_a_failed_runs_cause_and_rows_outlast_a_park_and_a_restart(fridges, broker, browser):
    fridge = fridges(broker.port, columns=3, guard=PATIENT).stand_in(fail=True)
    opened(browser, fridge)

    def shows_rows_as_they_are():
        until(lambda: len(browser.texts(".entry.inferred")) == 8, "the inferred entries")
        assert browser.texts(".g .gap") == ["25.0"] * 6 and len(browser.texts(".entry")) == 30

    fridge.order("hold")
    browser.confirm("#tune")
    browser.shows("#shown", "so far")
    shows_rows_as_they_are()
    fridge.release()
    browser.shows("#headline", "Run 1 failed")
    browser.confirm("#park")
    browser.shows("#answer", "The gates are at the working point")
    for restart in (True, False):
        browser.shows("#banner.bad", "Run 1 failed. P6 shows no line.")
        browser.shows("#chip .failed text", "P6")
        shows_rows_as_they_are()
        assert len(browser.texts("#chip .done")) == 5
        if restart:
            fridge.kill()
            browser.shows("#headline", "offline")
            fridge.serve()


def test_restore_warns_first_answers_in_place_and_is_what_the_next_run_is_compared_with(
    fridges, broker, browser, policy
):
    other = fridges(columns=3)
    fridge = fridges(broker.port).stand_in()
    other.configure(state_dir=str(fridge.state))
    run("tune", other.config)
    ear = opened(browser, fridge)
    second = ear.ask("second", "tune")
    fridge.stand_in(by=[[0, 1, 0.05]])
    ear.ask("third", "centre")
    browser.shows("#changes", "From run 2 to run 3, 1 of 12")

    browser.click("#runs tr:last-child .restore")
    browser.shows("#runs .answer", "other gates")
    assert browser.in_sight("#runs .answer") and not browser.run("return asking.open")

    browser.click(f"[data-place='restore {second['run']}']")
    browser.shows("#consequence", "No gate moves. It was measured at another working point")
    browser.click("#yes")
    browser.shows("#runs .answer", "published again")
    browser.shows("#charges", "from another working point")
    assert browser.in_sight("#runs .answer") and focused(browser) == f"restore {second['run']}"

    press(browser, Keys.ENTER)
    browser.click("#key-point")
    browser.shows("#consequence", "moves P1 by -4.0 mV")
    browser.click("#yes")
    browser.shows("#runs .answer", "The gates are at its working point")
    fridge.assert_parked()

    fridge.stand_in(by=[[0, 1, 0.05], [2, 3, 0.001]])
    browser.confirm("#verify")
    browser.shows("#changes", "From run 2 to run 4, 1 of 12")
    fridge.stand_in(by=[[2, 3, 0.001]])
    ear.ask("fifth", "verify")
    browser.shows(
        "#changes",
        "none of 12 entries moved by more than three error bars. Gate P4 on P3 moved most",
    )


def test_the_jobs_run_from_the_page_and_a_day_of_checks_hides_no_tune(
    fridges, broker, browser, policy, tmp_path
):
    fridge = fridges(broker.port, device=sensed_grid(2, 4, name="fridge1"))
    for job in ("tune", "centre"):
        run(job, fridge.config)
    [check] = (fridge.state / "runs").glob("0002*")
    head = json.loads((check / "run.json").read_text()) | {"action": "track"}
    for number in range(3, 147):
        copy = check.with_name(f"{number:04d}{check.name[4:]}")
        shutil.copytree(check, copy)
        (copy / "run.json").write_text(json.dumps(head))
        for file in (copy / "result.json", copy / "memory.json"):
            file.write_text(file.read_text().replace(check.name, copy.name))
    ear = opened(browser, fridge.stand_in())
    browser.shows("#runs tr:last-child", "tune")
    assert len(browser.texts("#runs .restore")) == 3
    browser.click("#checks")
    assert len(browser.texts("#runs .restore")) == 102
    browser.click("#checks")

    browser.click("#fill")
    field = browser.driver.find_element("id", "key-electrons")
    field.send_keys("x")
    browser.click("#yes")
    browser.shows("#mistake", "is not a number")
    field.clear()
    field.send_keys("P1=2, P2=0")
    browser.click("#yes")
    until(lambda: browser.texts("#chip .count") == ["2 e", "0 e"], "the charge state")
    browser.shows("#traces", "P1's steps")
    browser.click("#couple")
    browser.driver.find_element("id", "key-to").send_keys("30")
    browser.click("#yes")
    browser.shows("#chip .coupling", "30.0 µeV7.25 GHz")
    until(lambda: browser.run("return traces.querySelector('img').naturalWidth"), "the trace")
    until(lambda: browser.texts("#traces figcaption") == ["The same, once it is set"], "its newest")
    assert [command.get("to") for command in ear.on("cmd")] == [None, 30e-6]
    browser.shows("#drift", "P1 404.0 mV")

    run("report", fridge.config, "-o", report := tmp_path / "report.html")
    text = report.read_text(encoding="utf-8")
    assert all(words in text for words in ("30.0 ± 1.0 µeV", "7.25 GHz", "&lt;µeV&gt;", "is good"))

    browser.driver.set_window_size(1024, 768)
    overprinted = """return [...document.querySelectorAll(".entry")].some(cell => {
        const text = document.createRange();
        text.selectNodeContents(cell.querySelector("small"));
        return text.getBoundingClientRect().width > cell.getBoundingClientRect().width - 2; })"""
    scrolls = "const e = document.querySelector(arguments[0]); return e.scrollWidth > e.clientWidth"
    assert browser.run(scrolls, "#matrix .scroll") and not browser.run(overprinted)
    browser.driver.set_window_size(700, 768)
    assert not browser.run(scrolls, "#runs") and not browser.run(scrolls, "html")
    assert browser.run("return document.querySelector('#runs td:nth-child(6)').offsetWidth") > 500


def test_every_entry_of_a_5x5_can_be_found_by_the_keyboard_and_every_change_is_listed(
    fridges, broker, browser
):
    fridge = fridges(broker.port, device=grid(5, 5, name="fridge1"), guard=PATIENT).stand_in()
    ear = opened(browser, fridge)
    ear.ask("first", "tune")
    moved = np.argwhere(~np.eye(25, dtype=bool))[:109].tolist()
    fridge.stand_in(by=[[k, j, 0.02 + 1e-4 * n] for n, (k, j) in enumerate(moved)])
    g = ear.ask("second", "verify")["matrix"]["g"]
    browser.shows(
        "#changes",
        "109 of 600 entries moved by more than three error bars. Gate P14 on P5 moved most",
    )
    assert len(browser.texts("#changes tr")) == 110 and len(browser.texts(".row tr")) == 24

    browser.run("matrix.focus()")
    press(browser, Keys.DOWN * 2, Keys.RIGHT * 30)
    browser.shows("#reading", f"Gate P25 on P3: {g[2][24]:.4f} ± 0.0020, inferred")
    assert (
        browser.in_sight("#reading")
        and browser.in_sight(".row .selected")
        and focused(browser) == "matrix"
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_command_that_was_not_answered_is_said_to_be_able_to_run(fridge, browser):
    opened(browser, fridge.stand_in())
    fridge.processes[-1].send_signal(signal.SIGSTOP)
    browser.confirm("#park")
    browser.shows("#answer", "may yet run")
    fridge.processes[-1].send_signal(signal.SIGCONT)
    browser.shows("#answer", "Done: The gates are at the working point")
