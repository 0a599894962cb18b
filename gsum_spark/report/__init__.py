"""HTML pages: a summary's report, and the changes between two summaries.

Python chooses rows of the stored tables within a budget, and packs them into the page. The scripts in `assets/` lay out
and show whichever view is asked for.
"""
