"""Drives a copy of a report in headless Chromium, and returns what a script saw there."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--virtual-time-budget=5000",
]

# The page's own policy turns any request for a resource into a violation.
WATCH = """<script>
const problems = [];
addEventListener("error", (event) => problems.push(`error: ${event.message}`), true);
addEventListener("unhandledrejection", (event) => problems.push(`error: ${event.reason}`));
addEventListener("securitypolicyviolation", (x) => problems.push(`request: ${x.blockedURI}`));
</script>"""

DRIVE = """<script>
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const named = (selector, text) => all(selector).find((x) => x.textContent === text);
const pause = () => new Promise((resume) => setTimeout(resume, 100));

// A mark's points in the units of the axes, read off the drawing through the ticks' labels.
function readMark(title, label) {
  const figure = named("figure h3", title).parentElement;
  const [x, y] = ["x", "y"].map((axis) => {
    const ticks = all(`.${axis}-tick`, figure).map((t) => [+t.getAttribute(axis), +t.textContent]);
    if (!ticks.length) return (place) => place;
    const [[a, first], [b, last]] = [ticks[0], ticks.at(-1)];
    return (place) => first + ((place - a) / (b - a)) * (last - first);
  });
  const mark = all(".mark", figure).find((x) => x.dataset.label === label);
  const pixels = all("rect", mark).map((rect) => {
    const box = ["x", "y", "width", "height"].map((name) => +rect.getAttribute(name));
    const [left, top, width, height] = box;
    const colour = rect.getAttribute("fill").match(/\\d+/g).map(Number);
    return [x(left + width / 2), y(top + height / 2), ...colour];
  });
  if (pixels.length) return pixels;
  const path = mark.querySelector("path").getAttribute("d");
  return [...path.matchAll(/[ML]([^,]+),([^MLhv]+)/g)].map(([, a, b]) => [x(+a), y(+b)]);
}

addEventListener("load", async () => {
  const seen = {};
  try {
    STEPS
  } catch (error) {
    problems.push(`error: ${error.stack}`);
  }
  await pause();
  problems.push(...performance.getEntriesByType("resource").map((x) => `request: ${x.name}`));
  if (all("svg *").some((x) => /NaN|undefined|Infinity/.test(x.cloneNode().outerHTML))) {
    problems.push("error: a drawing holds an undefined number");
  }
  document.body.textContent = JSON.stringify({ seen, problems });
});
</script>"""


def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("chromium is not on PATH")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return [program, *FLAGS, *(["--no-sandbox"] if as_root else [])]


def drive(report, steps):
    """Run the JavaScript `steps`, which fill `seen`. A script error or a request fails."""
    page = report.read_text(encoding="utf-8")
    assert "default-src 'none'" in page
    page = page.replace("<title>", f"{WATCH}<title>", 1)
    page = page.replace("</body>", DRIVE.replace("STEPS", steps) + "</body>")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder, "report.html")
        copy.write_text(page, encoding="utf-8")
        command = [*chromium(), f"--user-data-dir={folder}/profile", "--dump-dom", copy.as_uri()]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180)
    found = re.search(r"<body>(\{.*\})\s*</body>", done.stdout, re.DOTALL)
    assert found, done.stderr
    answer = json.loads(html.unescape(found[1]))
    assert not answer["problems"], answer["problems"]
    return answer["seen"]
