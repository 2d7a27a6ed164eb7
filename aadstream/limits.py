"""Sizes past which input is refused at once, well above real use."""

MAX_CHANNELS = 1024
MIN_EEG_RATE_HZ = 32.0
MAX_EEG_RATE_HZ = 100_000.0
MAX_SECONDS = 48 * 3600.0
MAX_WINDOW_S = 60.0
MIN_AUDIO_RATE_HZ = 8_000
MAX_AUDIO_RATE_HZ = 384_000
MAX_MICROPHONES = 32
MAX_TEXT_BYTES = 64 * 2**20
MAX_EEG_TEXT_BYTES = 2**30
MAX_LINE_CHARACTERS = 2**16  # of EEG as text
MAX_WORKBOOK_CELLS = 2_000_000  # with the empty ones above and left of others
MAX_MODEL_BYTES = 512 * 2**20
MAX_METADATA_BYTES = 4 * 2**20
MAX_TRAINING_BYTES = 8 * 2**30  # filtered EEG held in memory by one fit
MIN_EEG_DELAY_MS = -500
MAX_EEG_DELAY_MS = 1000
