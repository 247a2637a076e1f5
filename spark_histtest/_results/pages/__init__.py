"""Results and profiles as self-contained HTML reports. They are made from the records alone, without the data.

Start with `page.py`, which writes the report of a histogram test and hands the other tasks to `drift_page.py` and
`monitor_page.py`. `profile_page.py` writes that of a profile. `charts.py` and `plots.py` draw the charts, on the SVG
canvas of `canvas.py` with the axes of `axes.py`. `html.py` has the style sheet and the shared markup.
"""
