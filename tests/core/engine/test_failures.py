import signal
import subprocess
import sys

import pytest
from methods import every_method, run, stochastic

from simcore import Model, SimulationError, Transition

LOSS = Model({"X": 3}, {"loss": Transition("X", rate="k")}, parameters={"k": 1})
GROWTH = Model({"X": 10}, {"birth": Transition("X", "2 X", hazard=1)})


@every_method
def test_a_negative_rate(method):
    message = r"run 0 stopped at time 0: the rate of the transition 'loss' is negative.*X = 3"
    with pytest.raises(SimulationError, match=message):
        run(LOSS, method, until=1, parameters={"k": -1})


@every_method
def test_a_transition_that_would_go_below_zero(method):
    with pytest.raises(SimulationError, match=r"'loss' would take X below zero.*X = 0"):
        run(LOSS, method, until=100)


@every_method
@pytest.mark.parametrize("rate", ["1 / k", "1 / k * (total(X) >= 0)"])
def test_a_rate_that_is_not_finite_names_its_stratum(method, rate):
    model = Model(
        {"X": 3},
        {"arrival": Transition(None, "X", rate=rate)},
        strata={"age": ["young", "old"]},
        parameters={"k": {"over": "age", "value": [1, 0]}},
    )
    with pytest.raises(SimulationError, match=r"'arrival' in age 'old' is not finite"):
        run(model, method, until=1)


def test_a_rate_of_minus_zero_is_zero():
    assert (run(LOSS.replace(derived={"k": "-1 * z"}, parameters={"z": 0}), until=1).X == 3).all()


@stochastic
def test_an_explosion_is_stopped(method):
    message = "max_events = 100,000.*'birth'" if method == "exact" else r"passed 2\^53.*'birth'"
    with pytest.raises(SimulationError, match=message):
        run(GROWTH, method, until=100, max_events=100_000)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_interrupts_a_single_endless_run():
    script = """
import signal, simcore
signal.signal(signal.SIGINT, signal.default_int_handler)
model = simcore.Model({"X": 0}, {"arrival": simcore.Transition(None, "X", rate=100)})
simcore.simulate(model, until=1)
print(flush=True)
simcore.simulate(model, times=[0, 1e12], max_events=10**15)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
