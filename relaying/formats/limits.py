"""How much input is accepted. Each limit is checked before anything of that size is allocated."""

MAX_BYTES = 1 << 30  # one file, or everything in one archive, unpacked
MAX_HEADER_BYTES = 16 << 20  # a .cfg or .hdr file, or the lines above a table
MAX_CHANNELS = 20_000  # analog and status together
MAX_ROWS = 30_000_000
MAX_RATES = 999
MAX_ARCHIVE_FILES = 10_000
