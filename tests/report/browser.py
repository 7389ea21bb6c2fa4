"""Run a script on a page in Chromium, at a given width."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

needs_a_browser = pytest.mark.skipif(not shutil.which("chromium"), reason="no browser")
_HARNESS = """<body><script>
const frame = document.createElement("iframe");
frame.style = "width: WIDTHpx; height: 800px; border: 0";
frame.onload = () => {
  const page = frame.contentDocument, root = page.documentElement;
  document.body.textContent = JSON.stringify((() => { SCRIPT })());
};
frame.src = "PAGE";
document.body.append(frame);
</script>"""


def evaluate(page, width, script):
    """`script` sees the document as `page` and its element as `root`, and returns an object."""
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    text = _HARNESS.replace("WIDTH", str(width)).replace("PAGE", page.name)
    (harness := page.with_name("harness.html")).write_text(text.replace("SCRIPT", script))
    options = [f"--{flag}" for flag in flags.split()] + [f"--user-data-dir={page.parent}/{width}"]
    shown = subprocess.run(
        ["chromium", *options, harness.as_uri()], capture_output=True, text=True, timeout=120
    )
    return json.loads(html.unescape(re.search(r"<body>(.*?)</body>", shown.stdout, re.S)[1]))
