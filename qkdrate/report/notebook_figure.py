"""A figure that shows itself in a notebook. Importing this loads matplotlib."""

import io

from matplotlib.figure import Figure

from qkdrate.report.picture import styled


class NotebookFigure(Figure):
    """A plain `Figure` shows only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        with styled():
            self.savefig(stream := io.BytesIO(), format="png", dpi=120)
        return stream.getvalue()
