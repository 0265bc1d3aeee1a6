"""Series files as years.

A file is opened as a table (`formats`, `layout`), its rows are timed (`timeline`), a column is chosen (`columns`) and
brought to the study's units (`convert`), and the series of a year are laid on one calendar and clock (`year`).
"""
