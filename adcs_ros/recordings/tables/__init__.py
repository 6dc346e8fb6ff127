"""Logs that are tables, as loggers and spreadsheets write them. `csv_log` joins these steps.

opening, sources, workbook    files, folders, archives and sheets, as text
dataframes                    a pandas DataFrame, as text too
header_layout, column         where the header and the rows are, and what each title says
axis_sets, recognition        which columns belong together, and what they measure
locating                      where each configured sensor is
table, cells, streams         the rows, as numbers and then as samples
row_times, stamp_column       which column has the stamps, and what they are in seconds
dates, packed_time            dates and times of day, with and without separators
sensor_units, numeric_clues   the units, from the header or from the numbers themselves
vocabulary, loggers           data: the words of headers, and what is particular to a logger
"""
