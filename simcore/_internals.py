"""The core's checked models and its engine, for runners, analysis and the CLI.

They reach the core only through its public names, this module and `_inputs`.
"""

from typing import TYPE_CHECKING

from simcore._lazy import lazy_exports

if TYPE_CHECKING:
    from simcore._codegen.plan import Plan
    from simcore._compiler.compiled import WIDTH, compiled
    from simcore._declaration.counted import whole_parameters
    from simcore._declaration.distributions import WAITING_TIMES, Distribution, read_distribution
    from simcore._declaration.events import Trigger
    from simcore._declaration.flows import Branch, Flow
    from simcore._declaration.initial import initial_counts, initial_levels
    from simcore._declaration.observations import DAY_SHARES, WEEKDAYS, Observation
    from simcore._declaration.priors import Prior, in_order
    from simcore._declaration.sections import system_of
    from simcore._declaration.settings import (
        MAX_OUTPUT_TIMES,
        Settings,
        check_settings,
        resolve_settings,
        settings_among,
    )
    from simcore._declaration.strata import spread
    from simcore._declaration.system import (
        System,
        founding_parameters,
        initial_only,
        only_in_priors,
        timetable_parameters,
    )
    from simcore._description.display import aligned, model_html
    from simcore._description.doubts import doubts
    from simcore._engine.formula import Formula
    from simcore._engine.line_lists import (
        Events,
        event_labels,
        events_table,
        join_events,
        layers_of_runs,
    )
    from simcore._engine.memory import check_fits_memory, memory_limit, size_text
    from simcore._engine.observing.censored import WIDEST_RANGE, score_censored
    from simcore._engine.observing.delaying import RunDelays
    from simcore._engine.observing.families import Density, draw, moments, unknown_in
    from simcore._engine.observing.recording import (
        COUNTED_OVER_TIME,
        Recording,
        check_valid,
        open_windows,
        reached_back,
    )
    from simcore._engine.observing.windows import History, delayed, first_opening
    from simcore._engine.outputs import (
        Output,
        choose_outputs,
        coordinates,
        counts_from,
        output_bytes,
        record_block,
        record_runs,
        warn_of_left_out,
    )
    from simcore._engine.people.layers import Links
    from simcore._engine.preflight import (
        check_ready,
        check_start,
        generated_source,
        method_refusals,
        starting_names,
        warn_of_method,
    )
    from simcore._engine.running.block import Block
    from simcore._engine.running.failures import describe_failure
    from simcore._engine.running.revising import after_revision
    from simcore._engine.running.run_values import as_declared, spread_runs
    from simcore._engine.running.scripted import Scripted
    from simcore._engine.running.splicing import Splice
    from simcore._engine.seeds import Seed, new_seed, side_seed, stream_words
    from simcore._engine.sensitivity.directions import Directions
    from simcore._engine.sensitivity.equations import Equations
    from simcore._engine.sensitivity.extended import Extension
    from simcore._engine.sensitivity.obstacles import why_no_gradient
    from simcore._engine.simulate import ModelSource, prepare
    from simcore._engine.simulator import Simulator
    from simcore._engine.tables.network import Routes, routes_of
    from simcore._expressions.derivatives import (
        COMPARISONS,
        SLOPES,
        added,
        function_of,
        over,
        tangent,
    )
    from simcore._expressions.evaluate import Evaluator
    from simcore._expressions.scope import Scope
    from simcore._expressions.tree import (
        AGGREGATES,
        TIME,
        Node,
        apply,
        fold,
        make,
        number,
        substitute,
        symbol,
        symbols,
        walk,
        with_args,
    )
    from simcore._kernel.solvers.binomial import STEP_ROUNDING
    from simcore._loading.plugins import load_plugin, plugin_names

__getattr__, __dir__ = lazy_exports(__name__)
