"""What goes on the air: constellations, training, frames and packets."""

from ambc.frame.schedule import c_header, csv_table
from ambc.frame.schedule import schedule as make_schedule

__all__ = ["c_header", "csv_table", "make_schedule"]
