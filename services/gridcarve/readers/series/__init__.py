"""Series files as years.

A file is opened as a table (`formats`, `layout`, `channels`), and says what it is (`origin`). Its rows are timed
(`timeline`), and a column is chosen (`columns`) and brought to the study's units (`convert`). The series of a year are
laid on one calendar and clock (`year`), and judged (`likely`).
"""
