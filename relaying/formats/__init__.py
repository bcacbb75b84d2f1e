"""Recorder files: COMTRADE, SEL event reports, tables of samples, and zip archives of these."""

from relaying.formats.comtrade_writer import write_comtrade
from relaying.formats.reading import read_record, read_record_files

__all__ = ["read_record", "read_record_files", "write_comtrade"]
