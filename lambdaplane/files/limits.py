"""Limits on users' files, well above real use. Past one, a file is refused."""

MAX_FILE_BYTES = 64 * 2**20  # For files read whole; a trace is a stream, and may be any size.
MAX_LINE = 2**20  # Characters in one line of a stream.
MAX_UNPACKED_BYTES = 512 * 2**20  # Of a workbook.
MAX_CELLS = 5_000_000  # In a workbook; a square matrix of the most nodes fits.
MAX_DEPTH = 64
MAX_NODES = 2_000
MAX_LINKS = 20_000
MAX_NAME_BYTES = 255
MAX_KM = 1e6
MAX_SECONDS = 1e15
