"""Reading a user's table into a `Dataset`, and warning of problems in the data before any model is fitted.

`reading.read_dataset` reads a file in three stages: `files` turns it into cells under a header, `design` reads the
outcome and the other columns that describe the study, and `columns` turns the remaining columns into features, on which
`checks` runs. `frames` does the same for a DataFrame. `new_rows` reads further files for a fitted model.
"""
