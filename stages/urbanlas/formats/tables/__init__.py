"""Text tables as spreadsheets and survey software save them.

`table.read_table` gives named columns, and `points.PointFile` gives point clouds. Both find their way with
`layout`, `rows` and `numbers`.
"""
