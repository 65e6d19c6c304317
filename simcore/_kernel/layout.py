"""What Python and the compiled code agree on: rows of the frame, codes, and the tables.

A *frame* is the working memory of a few runs: rows of numbers, with one lane for each run.
The rows named here come first; the model's own follow.
"""

# Working rows, which mean nothing between calls.
LIVE = 0  # 1 in the lanes that a solver is to advance
STOP = 1  # the time that they may reach
AT = 2  # the t of expressions
DT = 3  # the dt of expressions
RUN = 4  # the position in the block of the first lane's run
MOMENT = 5  # the number of the lane's next output
TARGET = 6  # and its time
OFFER = 7  # the bound at which a batch could open
TAKE = 8  # the candidates of its batch that a lane is to go through now

# Rows that only methods with exact events keep.
FIRST_KEPT_FOR_EVENTS = CLOCK = 9  # the time from which the pending waiting time counts
WINDOW_START = 10  # time-varying rates are bounded between these times
WINDOW_END = 11
WINDOW_WIDTH = 12
DIRECT_LEFT = 13  # events to go by the direct method before a batch is tried
BATCH_LEFT = 14  # candidates to come in the open batch
BATCH_BOUND = 15
BATCH_END = 16
BATCH_KEY = 17

# Rows that every method keeps.
FIRST_KEPT = TIME = 18
STATUS = 19
DETAIL = 20  # the row or draw that a failure concerns
WORK = 21  # events or steps so far
STEP = 22  # binomial and ode: the step in use; tau: a cap on it after a rejection
HANDLED = 23  # timed events up to here have happened
NEXT_STOP = 24  # no step may pass this time
NEXT_KNOT = 25  # a schedule or a transfer is due; minus infinity after any other change
NEXT_EVENT = 26  # a timed event is due at this time
NEXT_THRESHOLD = 27  # a condition on t may change at this time
NULLS_LEFT = 28  # rejected candidates that this window may still have; ode: forced steps
CASCADE = 29  # events fired since CASCADE_START with no time passing
CASCADE_START = 30
STREAM = 31  # four words of generator state
SIDE_STREAM = 35  # four more, for choices that must not disturb the run
FIRST_MODEL_ROW = 39

# Statuses. Those above ENDED are failures.
RUNNING, ENDED, BAD_RATE, SHORT, UNBOUNDED, BAD_DRAW, BAD_VALUE = range(7)
ENDLESS, TOO_LONG, TOO_LARGE, STALLED, BAD_BRANCHES, NO_ROOM = range(7, 13)
BAD_LEVEL, BAD_PLACES, BAD_START, TOO_FEW, BAD_CHANCE, UNEVEN = range(13, 19)

# Programs. Event number e has the program ASSIGNMENTS + e.
RATES, STEP_RATES, BOUNDS, ARGUMENTS, CONDITIONS, WATCH, UPPER_RATES = range(7)
CHANGES, UNITS, PLACES, SPAN_BOUNDS, ASSIGNMENTS = range(7, 12)

MAX_COUNT = 2.0**53
MAX_CASCADE = 1000
EVENTS_PER_ODE_STEP = 100
# Times this close, relative to their size, are one moment.
TIME_ROUNDING = 1e-12
# A rate that falls to zero with time may miss it by rounding.
ROUNDED_ZERO = -1e-12
# A number of places or doses this close below a whole one is that whole one.
PLACE_ROUNDING = 1e-6
TREE_BRANCHING = 8
BATCH = 64  # candidates in a uniformised batch: one word has a bit for each

# Words in the pool of individuals: in its head, for each compartment's list, and for a person.
HEAP_SIZE, PEOPLE_USED, FIRST_FREE, LISTS_USED, NEXT_ID, LOG_SIZE, HEAD_WORDS = range(7)
LIST_START, LIST_SIZE, LIST_CAPACITY, LIST_WORDS = range(4)
DUE, REASON, LIST_POSITION, HEAP_POSITION, IDENTITY, PERSON_WORDS = range(6)
LIST_ROOM = 4  # list entries for each person, since lists move as they double


def _fields(kind: str, names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), kind)


# The tables: one word for each field, holding a number or the address of an array.
# An array x_start gives, for item i, the range from x_start[i] to x_start[i + 1] in others.
FIELDS = {
    # The addresses of compiled functions, which take the frame, the tables and any whole numbers.
    **_fields("int", "stages solver exact fire follow_timetable fire_events"),
    **_fields("int", "fire_batches plan_batches candidate_times"),
    **_fields("int", "ring follow_firing reconcile move_individuals limit_leap"),
    **_fields("int", "release_gil acquire_gil check_signals"),
    # This call: the block, the output times, and where each recorded quantity goes.
    **_fields("int", "runs stride time_count record_count tolerate"),
    **_fields("floats", "block times"),
    **_fields("longs", "record_row record_step record_cells record_address"),
    **_fields("longs", "record_whole"),
    # Settings.
    **_fields("float", "dt tolerance max_events slack instant leap_cost reach"),
    **_fields("int", "whole stops_at_knots varies_in_time step_cost"),
    # Where the model's rows are.
    **_fields("int", "kept_end state_row state_count flow_end counts_end"),
    **_fields("int", "rate_row lower_row upper_row watch_row watch_count"),
    **_fields("int", "threshold_row threshold_count fired_row scratch_row tree_row"),
    **_fields("int", "first_kept"),
    # Programs: steps that are stages (generated code) or sparse sums (stage -1).
    **_fields("ints", "program_start step_stage step_first step_last"),
    **_fields("ints", "sum_row sum_start sum_source"),
    **_fields("floats", "sum_weight"),
    # Sums whose weights are each run's own: their function, the row of addresses, and flags.
    **_fields("int", "computed_sum weights_row"),
    **_fields("ints", "sum_is_computed"),
    # The network. A base is a transition in one stratum; its channels are its outcomes.
    **_fields("int", "base_count channel_count source_count"),
    **_fields("ints", "base_flow channel_start channel_base channel_counter channel_probability"),
    **_fields("floats", "base_weight channel_weight channel_cumulative"),
    **_fields("ints", "term_start term_row term_change term_need"),
    **_fields("ints", "source_row exit_start exit_channel"),
    **_fields("floats", "state_order"),
    # What depends on each row, for the queue.
    **_fields("int", "tree_levels tree_size worklist_size sum_count loop_row"),
    **_fields("ints", "reader_start reader worklist tree_start maker needs_start needs"),
    **_fields("ints", "summer_start summer queued"),
    **_fields("floats", "summer_weight sum_wear"),
    **_fields("longs", "visit"),
    # Islands: their own tables and frame, the rows that they keep, and those that go in and out.
    **_fields("int", "each_island sift island_count island_places consecutive_groups one_step"),
    **_fields("longs", "island_tables"),
    **_fields("floats", "island_frame"),
    **_fields("int", "kept_count shared_count input_count"),
    **_fields("float", "first_step"),
    **_fields("ints", "kept_row input_row shared_source input_source output_target island_draws"),
    # Draws, one for each stratum of each distribution.
    **_fields("int", "step_draw_count"),
    **_fields("longs", "redraw"),  # the address of each one's sampler
    **_fields("ints", "draw_first draw_second draw_row draw_table draw_table_end"),
    **_fields("floats", "empirical_value empirical_cumulative"),
    **_fields("ints", "step_draws event_draw_start event_draws"),
    # Schedules and events. The timetable has one row of knots for each run, or one for all.
    **_fields("int", "schedule_count event_count timetable_stride"),
    **_fields("floats", "timetable"),
    **_fields("ints", "schedule_offset schedule_knots schedule_cells schedule_row schedule_line"),
    **_fields("ints", "schedule_terms"),  # for each knot and cell: a value, and a spline's bends
    **_fields("ints", "event_offset event_times event_repeats event_cells event_once event_stop"),
    **_fields("ints", "event_due event_condition event_was event_spent event_go event_counter"),
    **_fields("ints", "event_idle event_sure copy_start copy_source copy_target"),
    # Levels, and what else a solver is wrapped in. A span bounds their changes, and supplies.
    **_fields("int", "bare_solver level_row level_count change_row levels_act level_scratch"),
    **_fields("int", "span_row span_count each_step switches pace_row spread_row"),
    **_fields("int", "plan_levels follow_levels plan_doses deliver share_places"),
    # Places. Limits and then supplies are groups of pools, whose claims are channels.
    **_fields("int", "limit_count group_count credit_row claim_scratch response_row"),
    **_fields("ints", "group_start pool_start pool_limit pool_supply pool_most"),
    **_fields("ints", "claim_channel claim_overflow claim_source claim_priority claim_limit"),
    # Transfers: the address of each one's own tables, and what those hold.
    **_fields("int", "transfer transfer_count moves earlier_moves partial"),
    **_fields("longs", "transfer_tables"),
    **_fields("floats", "move_time move_count"),
    **_fields("ints", "move_source move_target move_choice cell_start cells"),
    # Individuals.
    **_fields("int", "capacity log_capacity branch_count"),
    **_fields("longs", "heads people heap lists"),
    **_fields("floats", "log"),
    **_fields(
        "ints", "tracked clock_start clock_base clock_draw keeps_clock branching_bases base_rings"
    ),
    # People: see `simcore._kernel.people`. Their functions, and what a block gives them.
    **_fields("int", "enter personal schedule move_person plan_responses respond grow sort_diary"),
    **_fields("int", "reallocate head_words most_bytes disposable keeps_log"),
    **_fields("longs", "desk"),
    **_fields("bytes", "part_of"),
    **_fields("ints", "record_of marks"),
    # Where things are in a head, a record and the frame.
    **_fields("int", "people_count part_count cell_count record_words counts_word queues_word"),
    **_fields("int", "quotas_word quota_count infector_word infectees_word traits_word"),
    **_fields("int", "out_row rates_row census_row census_count bracket_count range_count"),
    **_fields("ints", "ranges quota_of chosen placing"),
    **_fields("floats", "blank_record"),
    **_fields("int", "layer_count chosen_count placing_count late_count"),
    # Compartments, the ways out of them and across layers, and the passages between them.
    **_fields("ints", "part_stamp part_opens part_exposed way_start bound_task bound_varies"),
    **_fields("ints", "way_task way_passage way_link link_layer link_task outcome_start outcome"),
    **_fields("ints", "wait_start wait_law wait_task wait_passage law_task law_draw"),
    **_fields("ints", "passage_part passage_counter passage_name passage_keeps passage_infects"),
    **_fields("ints", "follower_start follower"),
    **_fields("int", "counter_stride start_followers"),
    **_fields("ints", "responses response_passage whom_start whom"),
    # A world, and each of its layers, has tables of its own.
    **_fields("longs", "layers trait_columns"),
    **_fields("floats", "trait_ranges cell_sizes weights cumulative opens closes latest"),
    **_fields("ints", "cell_of group_of first members"),
    **_fields("int", "grouped weighted timed label_count"),
    **_fields("float", "period"),
}
