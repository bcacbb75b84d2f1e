"""What one request may ask of one worker. docs/api.md states each of these."""

KB, MB = 2**10, 2**20

# 413 beyond these.
SMALL_BODY_BYTES = 256 * KB  # phasors, and the page's sliders
NETWORK_BODY_BYTES = 2 * MB
LARGE_BODY_BYTES = 16 * MB  # waveforms and batches
UPLOAD_BYTES = 64 * MB  # also what an archive may unpack to

# 422 beyond these.
NESTING_LEVELS = 200  # that of pydantic's JSON parser
JSON_VALUES = 1_300_000
JSON_STRINGS_AND_LISTS = 100_000
WAVEFORM_SAMPLES = 200_000  # per channel
RECORD_CYCLES = 200_000
REPORT_CYCLES = 4_000
RECORD_S = 300.0
BATCH_REQUESTS = 1_000
UPLOAD_FILES = 32

# 429 beyond these.
STREAMS = 256
HELD_BYTES = 96 * MB  # of all the large bodies that have arrived and are not yet answered
WAITING_JOBS = 128

STREAM_MESSAGE_BYTES = 1 * MB
STREAM_RATE_HZ = 100_000
STREAM_OPENING_S = 10.0
STREAM_IDLE_S = 300.0
WARM_UP_WAIT_S = 600.0

# The defaults of `--timeout` and `--grace`.
STALL_S = 30.0
GRACE_S = 20.0
KEEP_ALIVE_S = 65
# A body must grow by this much in each time-out, or a byte now and then would hold a connection for ever.
LEAST_PROGRESS_BYTES = 1 * KB

# Work up to these sizes takes about a millisecond and is done on the event loop; a thread would double its cost.
INLINE_BYTES = 128 * KB
INLINE_CYCLES = 40
# A larger upload is read in a process of its own.
IN_WORKER_BYTES = 4 * MB
