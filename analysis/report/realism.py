"""The section that sets the dataset's channel statistics beside the fits to measurements."""

from pathskel.analysis.report.content import PageSection, PageTable
from pathskel.analysis.report.results import svg_figure
from pathskel.common.figures import as_svg
from pathskel.common.processes import CAN_FORK, mapping
from pathskel.common.style import figure_style
from pathskel.dataset.describe.channel import channel_statistics
from pathskel.dataset.describe.figures import CAPTIONS
from pathskel.dataset.describe.table import worded
from pathskel.dataset.read.dataset import Dataset


def statistics_section(dataset: Dataset) -> PageSection:
    """The verdict, the notes, the figures and a table for each sight."""
    statistics = channel_statistics(dataset)
    drawn = statistics.figures()
    with figure_style(), mapping(as_svg, list(drawn.values()), worth_processes=CAN_FORK) as svgs:
        figures = [svg_figure(svg, *CAPTIONS[name]) for name, svg in zip(drawn, svgs, strict=True)]
    return PageSection(
        anchor="statistics",
        title="Channel statistics",
        findings=[statistics.verdict, " ".join(statistics.notes)],
        figures=figures,
        tables=[
            PageTable(title=title, columns=heads, rows=rows, wide=True)
            for title, (heads, rows) in worded(statistics.table).items()
        ],
    )
