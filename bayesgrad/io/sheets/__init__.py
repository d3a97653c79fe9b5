"""The front end of every reader: a file of any kind becomes a sheet of rows and columns."""
