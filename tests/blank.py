"""Skip drawing, which is most of the time of a small run."""

from cdcjax.reporting.drawing import Chart, Picture


def figures(replace=setattr):
    replace(Chart, "picture", lambda chart: Picture(chart.name.encode(), "", []))
