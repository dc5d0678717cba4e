"""What goes on the air: constellations, training, frames and packets."""

from ambc.frame.radio_defaults import RADIO_FORMAT, SAMPLE_RATE_HZ, SPS
from ambc.frame.schedule import c_header, csv_table
from ambc.frame.schedule import schedule as make_schedule

__all__ = ["RADIO_FORMAT", "SAMPLE_RATE_HZ", "SPS", "c_header", "csv_table", "make_schedule"]
