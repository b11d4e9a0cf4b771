"""Make the README's two pictures from sample_data/: `make demo`, then `python scripts/readme_pictures.py`.

It needs Chromium.
"""

import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageChops, ImageOps
from rich.console import Console
from rich.terminal_theme import TerminalTheme
from rich.text import Text

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.report.pages import CHROMIUM, chromium  # noqa: E402

COMMAND = "analyze sample_data/feeder.cfg"
BACKGROUND = (24, 32, 41)
THEME = TerminalTheme(
    BACKGROUND,
    (226, 231, 236),
    [
        *[BACKGROUND, (240, 113, 103), (98, 200, 160), (230, 180, 80)],
        *[(86, 160, 233), (204, 121, 167), (86, 180, 233), (226, 231, 236)],
    ],
)
TERMINAL = """<!DOCTYPE html><meta charset="utf-8"><body style="margin:24px;background:{background}">
<pre style="color:{foreground};font:14px/1.45 'DejaVu Sans Mono',monospace">{code}</pre>"""


def screenshot(page, size, scratch):
    path = scratch / "screenshot.png"
    chromium(scratch / "profile", f"--window-size={size}", f"--screenshot={path}", page.as_uri())
    return Image.open(path).convert("RGB")


def terminal(scratch):
    environment = os.environ | {"FORCE_COLOR": "1", "COLUMNS": "80", "PYTHONUTF8": "1", "TERM": "xterm"}
    command = [sys.executable, "-m", "harmonix", *COMMAND.split()]
    printed = subprocess.check_output(command, cwd=ROOT, env=environment, encoding="utf-8")
    console = Console(record=True, width=80, file=io.StringIO())
    console.print(Text.from_ansi(f"$ harmonix {COMMAND}\n{printed}"))
    page = scratch / "terminal.html"
    page.write_text(console.export_html(theme=THEME, code_format=TERMINAL, inline_styles=True), "utf-8")
    picture = screenshot(page, "1000,1100", scratch)
    used = ImageChops.difference(picture, Image.new("RGB", picture.size, BACKGROUND)).getbbox()
    return ImageOps.expand(picture.crop(used), 20, BACKGROUND)


def main():
    page = ROOT / "demo_results" / "report.html"
    if CHROMIUM is None or not page.exists():
        sys.exit("Install Chromium, and run `make demo` first.")
    with tempfile.TemporaryDirectory() as scratch:
        # Chromium may leave the foot of its window unpainted.
        first_screen = screenshot(page, "1020,1600", Path(scratch)).crop((0, 0, 1020, 1215))
        pictures = {"report": ImageOps.expand(first_screen, 1, "#dde2e7"), "summary": terminal(Path(scratch))}
    for name, picture in pictures.items():
        small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        small.save(ROOT / "docs" / "images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
