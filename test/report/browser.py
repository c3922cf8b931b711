"""Opens a report in Chromium, uses it as a reader would, and prints what it saw as JSON.

Usage: browser.py CHROMIUM REPORT.html [PICTURE.png]
With a third argument, it only takes a picture of the page down to its weights.
"""

import json
import pathlib
import sys
from typing import Any

from playwright.sync_api import Page, sync_playwright

# The share of each chart's plotting area that holds something darker than its grid.
INK = """() => Object.fromEntries([...document.querySelectorAll(".chart")].map((host) => {
    const canvas = host.querySelector("canvas"), area = host.querySelector(".u-over");
    if (!canvas) return [host.id, 0];
    const pixels = canvas.getContext("2d")
        .getImageData(area.offsetLeft, area.offsetTop, area.offsetWidth, area.offsetHeight).data;
    let inked = 0;
    for (let i = 0; i < pixels.length; i += 4) {
        if (pixels[i + 3] > 127 && Math.min(...pixels.subarray(i, i + 3)) < 220) inked++;
    }
    return [host.id, 4 * inked / pixels.length];
}))"""


def picture(page: Page, chart: str) -> str:
    return str(page.locator(f"#{chart} canvas").evaluate("(canvas) => canvas.toDataURL()"))


def point_at(page: Page, chart: str) -> str:
    page.locator(f"#{chart} .u-over").hover()
    return page.locator("#tip").inner_text()


def overflows(page: Page, width: int) -> bool:
    page.set_viewport_size({"width": width, "height": 900})
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    return bool(page.evaluate("document.documentElement.scrollWidth > innerWidth"))


def explore(page: Page) -> dict[str, Any]:
    ink = page.evaluate(INK)
    seen: dict[str, Any] = {
        "ink": ink,
        "text": page.locator("body").inner_text(),
        "tips": {chart: point_at(page, chart) for chart in ink},
        "legend": page.locator(".legend:visible button").all_inner_texts(),
        "tags": page.evaluate("[...new Set([...document.all].map((node) => node.localName))]"),
        "scripts": page.locator("script").count(),
    }
    responds = seen["responds"] = {}

    for chart, view in (("loss", "total"), ("weights", "lines")):
        before = picture(page, chart)
        page.select_option(f"#{chart}-view", view)
        responds[view] = picture(page, chart) != before

    before = picture(page, "weights")
    page.locator(".legend:visible button").first.click()
    responds["expert"] = picture(page, "weights") != before

    before = picture(page, "regret")
    area = page.locator("#weights .u-over")
    area.drag_to(area, source_position={"x": 100, "y": 50}, target_position={"x": 400, "y": 50})
    responds["zoom"] = picture(page, "regret") != before

    if page.locator(".streams").count():
        page.locator(".streams button").last.click()
        seen["lastStream"] = page.locator(".experts:visible h2").inner_text()
        seen["lastTip"] = point_at(page, "values") if "values" in ink else ""
    seen["overflows"] = any(overflows(page, width) for width in (1280, 390))
    return seen


def main() -> None:
    chromium, report, *picture_path = sys.argv[1:]
    address = pathlib.Path(report).resolve().as_uri()
    errors: list[str] = []
    requests: list[str] = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(
            offline=True,
            viewport={"width": 1280, "height": 900},
            device_scale_factor=1.5 if picture_path else 1,
        )
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        if picture_path:
            height = page.locator("#weights").evaluate("(e) => e.getBoundingClientRect().bottom")
            page.set_viewport_size({"width": 1280, "height": int(height) + 8})
            page.screenshot(path=picture_path[0])
            return
        seen = {} if errors else explore(page)
        browser.close()
    seen |= {"errors": errors, "requests": [url for url in requests if url != address]}
    json.dump(seen, sys.stdout)


if __name__ == "__main__":
    main()
