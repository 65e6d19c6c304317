"""What Python and the kernel agree on about people."""

# A buffer is three words. Its size and capacity are in words too.
ADDRESS, SIZE, CAPACITY, BUFFER_WORDS = range(4)

# The head of a run. Its buffers come first, and words for counts, queues and quotas come last.
RECORDS, HEAP, SOON, LATER = range(0, 4 * BUFFER_WORDS, BUFFER_WORDS)
AGENDA, CHAINS, SLEEPERS, BUFFERS_END = range(4 * BUFFER_WORDS, 8 * BUFFER_WORDS, BUFFER_WORDS)
WORLD, BASE, PLACED, DISSOLVED, EXPOSED, FREE_CHAIN = range(BUFFERS_END, BUFFERS_END + 6)
# PLACED is 1 once people are in their compartments, and 2 once their clocks have been wound.
CURSOR, HORIZON, SORTED = range(BUFFERS_END + 6, BUFFERS_END + 9)  # of the diary
BLAMED, CULPRIT, BAD_NUMBER, KEY = range(BUFFERS_END + 9, BUFFERS_END + 13)
FIXED_HEAD_WORDS = KEY + 4
# For each response with a capacity: the day, how many it has served, and its queue's ends.
DAY, SERVED, FRONT, BACK, QUEUE_WORDS = range(5)

# The desk of a block: its log, the run whose people are in the shared arrays (plus 1), and so on.
LOG, OWNER, BYTES_TAKEN, MARK, DESK_WORDS = 0, *range(BUFFER_WORDS, BUFFER_WORDS + 4)
LOG_COLUMNS = ("run", "time", "name", "person", "cell", "infector", "layer")
LOG_WORDS = len(LOG_COLUMNS)

# A record. Times of entry, the ends of responses and traits follow, as the model needs them.
PERSON, PART, NEXT, WAY, CONTACT, BOUND, DUE, WAIT, NULLS, WIDTH, FIXED_RECORD_WORDS = range(11)
# CONTACT is the person themselves on any way but a link. What else WAY can be.
RING, RENEW = -1, -2
# NULLS of someone who looks at each contact in turn, and is listed among the sleepers.
CAREFUL = -1.0
# How long ago something happened that never did.
NEVER = 1e18

# A link's task for a compartment that it cannot act on: for now, or for good.
NOT_NOW, NOT_EVER = -1, -2

# A row of the table of responses. Any of them but the first two may be -1, for none.
CHANCE, COUNTER, DELAY, DURATION, LIMITS, FLAG, STAMP, IN_FORCE = range(8)
NAME, FOLLOWERS, HAS_CAPACITY, DISTURBS, NEEDS_RECORD, RESPONSE_WORDS = range(8, 14)
# Whom it reaches, if not a layer; and its passage for a compartment, if it moves nobody there.
SELF, INFECTEES, INFECTOR = -1, -2, -3
STAYS, NOT_ELIGIBLE = -1, -2
