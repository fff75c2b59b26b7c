"""Skip drawing, which is most of the time of a small run."""

from cdcjax.reporting.charts import Drawing, Picture


def figures(replace=setattr):
    replace(Drawing, "picture", lambda chart: Picture(chart.name.encode()))
