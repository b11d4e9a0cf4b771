"""Reading a report back, and opening it in Chromium."""

import json
import os
import re
import shutil
import subprocess
from html import escape, unescape
from html.parser import HTMLParser

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
_VOID = {"meta", "link", "wbr"}


class Node:
    def __init__(self, tag, attributes):
        self.tag, self.attributes, self.children = tag, dict(attributes), []

    def walk(self):
        yield self
        for child in self.children:
            if isinstance(child, Node):
                yield from child.walk()

    def all(self, tag, **attributes):
        wanted = {name.replace("_", "-"): value for name, value in attributes.items()}.items()
        return [each for each in self.walk() if each.tag == tag and wanted <= each.attributes.items()]

    def _raw(self):
        return "".join(each if isinstance(each, str) else each._raw() for each in self.children)

    @property
    def text(self):
        return " ".join(self._raw().replace("−", "-").split())


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.path = folder / "report.html"
        self.root = Node("", [])
        self._open = [self.root]
        self.feed(self.path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        node = Node(tag, attrs)
        self._open[-1].children.append(node)
        if tag not in _VOID:
            self._open.append(node)

    def handle_endtag(self, tag):
        assert self._open.pop().tag == tag

    def handle_data(self, data):
        self._open[-1].children.append(data)

    @property
    def verdict(self):
        return self.root.all("section", id="verdict")[0].text

    @property
    def findings(self):
        return " ".join(each.text for each in self.root.all("dl", id="findings"))

    @property
    def charts(self):
        return {each.attributes["data-chart"]: each for each in self.root.all("figure")}

    def table(self, name, place=0):
        table = self.root.all("table", data_table=name)[place]
        headings = [each.text for each in table.all("th")]
        rows = table.all("tbody")[0].all("tr")
        return [dict(zip(headings, (cell.text for cell in row.all("td")), strict=True)) for row in rows]


def shows(text, value):
    """Whether the first number in `text` is `value`, rounded to the digits that it has."""
    number = re.search(r"[-+]?\d+(?:\.(\d+))?", text.replace(",", ""))
    return abs(float(number[0]) - value) <= 0.5001 * 10 ** -len(number[1] or "")


def chromium(profile, *arguments):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --hide-scrollbars"
    # Chromium will not start as root with its sandbox.
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *flags.split(), f"--user-data-dir={profile}", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout


# Each page is measured in a frame, where its own policy forbids scripts but the outer page may look in.
_INSPECTOR = """<!DOCTYPE html><meta charset="utf-8"><pre id="out"></pre><script>
function faultsOf(page) {
  const faults = [], box = each => each.getBoundingClientRect();
  if (page.documentElement.scrollWidth > page.defaultView.innerWidth) faults.push("the page is too wide");
  for (const table of page.querySelectorAll(".table"))
    if (table.scrollWidth > table.clientWidth + 1) faults.push("too wide: " + table.textContent.slice(0, 60));
  for (const svg of page.querySelectorAll("svg")) {
    const outer = box(svg), texts = [...svg.querySelectorAll("text")].filter(each => each.textContent);
    if (outer.height < 80 || texts.length < 4) faults.push("empty: " + svg.ariaLabel);
    texts.forEach((text, place) => {
      const a = box(text);
      if (a.left < outer.left - 2 || a.right > outer.right + 1 || a.top < outer.top - 1
          || a.bottom > outer.bottom + 1) faults.push("clipped: " + text.textContent);
      for (const other of texts.slice(place + 1)) {
        const b = box(other), across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
        const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
        // A text's box is taller than its letters.
        const slack = 0.3 * Math.min(a.height, a.width, b.height, b.width);
        if (Math.min(across, down) > slack)
          faults.push(`overlap: ${text.textContent} | ${other.textContent}`);
      }
    });
  }
  for (const entry of page.defaultView.performance.getEntriesByType("resource"))
    faults.push("request: " + entry.name);
  return faults;
}
onload = () => out.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => ({
  faults: faultsOf(frame.contentDocument),
  charts: frame.contentDocument.querySelectorAll("svg").length,
  findingsEnd: (frame.contentDocument.querySelector("#findings") ?? frame).getBoundingClientRect().bottom,
})));
</script>"""


def inspect(paths, width, scratch, *, printed=False):
    """Lay the pages out in Chromium, with `printed` by their rules for paper, and say what is amiss."""
    frames = []
    for path in paths:
        text = path.read_text("utf-8")
        if printed:
            text = text.replace("@media screen", "@media speech").replace("@media print", "@media all")
        frames.append(
            f'<iframe style="width:{width}px;height:700px;border:0" srcdoc="{escape(text)}"></iframe>'
        )
    outer = scratch / "inspector.html"
    outer.write_text(_INSPECTOR + "".join(frames), "utf-8")
    dom = chromium(scratch / "profile", "--dump-dom", outer.as_uri())
    return json.loads(unescape(re.search('<pre id="out">(.*?)</pre>', dom, re.DOTALL)[1]))
