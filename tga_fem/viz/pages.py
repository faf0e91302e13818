"""Self-contained HTML pages. Everything that they need is inside them."""

import base64
import io
from html import escape
from importlib.resources import files
from string import Template

from PIL import Image

from tga_fem import __version__


def asset(name: str) -> str:
    """Return the text of a file in the package's `assets` folder."""
    return (files("tga_fem.viz") / "assets" / name).read_text("utf-8")


def page(title: str, body: str, command: str) -> str:
    """Wrap HTML in a page. The title and the command are text."""
    return Template(asset("page.html")).substitute(
        title=escape(title),
        style=asset("page.css"),
        body=body,
        command=escape(command),
        version=__version__,
    )


def data_url(image: Image.Image, quality: int = 80) -> str:
    """Return an address that holds the image itself."""
    packed = io.BytesIO()
    image.convert("RGB").save(packed, "WEBP", quality=quality, method=1)
    return "data:image/webp;base64," + base64.b64encode(packed.getvalue()).decode()


def picture(path: object, description: str) -> str:
    """Return an element that holds the image in a file."""
    with Image.open(str(path)) as image:
        return f'<img class="wide" src="{data_url(image, 88)}" alt="{escape(description)}">'


def table(header: list[str], rows: list[list[str]]) -> str:
    """Return a table of text."""
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return '<div class="scroll"><table><tr>' + "</tr><tr>".join(lines) + "</tr></table></div>"
