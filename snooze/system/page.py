"""Self-contained HTML pages: escaped text, and figures embedded as data."""

import base64
import io
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from snooze.system.files import write_text
from snooze.version import __version__

_SHARED_TEMPLATES = Path(__file__).with_name("templates")
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # a model's name may hold dollar signs
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888888",
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
_DRAWING = threading.Lock()


@contextmanager
def drawing() -> Iterator[None]:
    """Matplotlib's settings are global, and a cluster's worker may run several records at once."""
    with _DRAWING, matplotlib.rc_context(_STYLE):
        yield


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=150, layout="constrained")


def embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def clock(seconds: float) -> str:
    whole = int(seconds)
    return f"{whole // 3600}:{whole // 60 % 60:02d}:{whole % 60:02d}"


def write_page(path: Path, template: Path, **content: Any) -> None:
    """Fill a template, which may use those beside it and the base.html that all pages share."""
    loader = jinja2.FileSystemLoader([template.parent, _SHARED_TEMPLATES])
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["clock"] = clock
    environment.filters["fixed"] = lambda value, form=".3f": (
        format(value, form) if math.isfinite(value) else "n/a"
    )
    write_text(path, environment.get_template(template.name).render(version=__version__, **content))
