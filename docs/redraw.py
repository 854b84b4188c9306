"""Redraw the pictures of some pages from their own examples: python docs/redraw.py docs/sinr.md

A picture that stands directly below an example, or below its output, is that example's last figure.
"""

import re
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt

EXAMPLE = re.compile(
    r"^```python\n(.*?)^```(?:\n\n```text\n.*?^```)?(?:\n\n!\[[^\n]*\]\((.*?)\))?", re.M | re.S
)

for page in [Path(name).resolve() for name in sys.argv[1:]]:
    names = {}
    with TemporaryDirectory() as folder, chdir(folder):
        for code, picture in EXAMPLE.findall(page.read_text()):
            exec(code, names)
            if picture:
                plt.savefig(page.parent / picture, dpi=110, bbox_inches="tight")
            plt.close("all")
