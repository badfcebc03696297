"""The section that sets the dataset's channel statistics beside the fits to measurements."""

from pathskel.analysis.report.content import PageSection, PageTable
from pathskel.analysis.report.results import svg_figure
from pathskel.analysis.style import as_svg
from pathskel.common.style import figure_style
from pathskel.dataset.statistics.channel import ChannelStatistics
from pathskel.dataset.statistics.figures import CAPTIONS
from pathskel.dataset.statistics.table import worded


def statistics_section(statistics: ChannelStatistics) -> PageSection:
    """The verdict, the notes, the figures and a table for each sight."""
    with figure_style():
        figures = [
            svg_figure(as_svg(figure), *CAPTIONS[name])
            for name, figure in statistics.figures().items()
        ]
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
