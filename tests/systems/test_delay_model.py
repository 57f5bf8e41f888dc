"""DelayStateSpace, against the expanded model and closed forms."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import expanded, random_delay_model

import mor_ext as mor
from mor_ext.linalg.delay.stability import count_unstable_poles

POINTS = np.array([1, -1, 1j, 0.3 + 0.1j, 2 - 1j, np.exp(0.01j)])
GOOD = {"A": np.eye(2) / 4, "Ad": np.eye(2) / 4, "B": [1, 0], "C": [1, 1], "D": 0, "delay": 3}


@pytest.mark.parametrize("delay", [0, 1, 7])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
def test_responses_are_those_of_the_expansion(delay, shape):
    sys = random_delay_model(delay, 3, *shape, delay=delay, dt=0.1)
    big, omega, times = expanded(sys), [0.1, 3, 30], 0.2 * np.arange(30)
    assert_allclose(sys(POINTS), big(POINTS), rtol=1e-8)
    assert_allclose(sys.to_statespace()(POINTS), big(POINTS), rtol=1e-12)
    assert_allclose(sys.dcgain(), big.dcgain())
    assert_allclose(np.poly(sys.poles()), np.poly(big.poles()), atol=1e-10)

    response = sys.frequency_response(omega)
    assert isinstance(response, ct.FrequencyResponseData)
    assert_allclose(response.complex, big.frequency_response(omega).complex)

    step = sys.step_response(times)
    assert isinstance(step, ct.TimeResponseData)
    assert_allclose(step.outputs, ct.step_response(big, times).outputs, atol=1e-12)

    U, X0 = np.random.default_rng(0).standard_normal((sys.ninputs, 30)), [1.0, 2.0, 3.0]
    theirs = ct.forced_response(big, times, U, np.pad(X0, (0, 3 * delay)))
    assert_allclose(sys.forced_response(times, U, X0).outputs, theirs.outputs, atol=1e-12)


def test_a_history_of_states():
    sys = mor.DelayStateSpace(0, 1, 0, 1, 0, delay=2)
    assert_allclose(sys.forced_response(5, X0=[[7, 8, 9]]).outputs, [9, 7, 8, 9, 7, 8])


def test_a_long_delay_is_never_expanded():
    sys = mor.DelayStateSpace(0, 0.5, 1, 1, 0, delay=10_000)
    z = np.exp(0.123j)
    assert_allclose(sys(z), 1 / (z - 0.5 * z**-10_000), rtol=1e-10)
    assert_allclose(sys([0.5, 2]), [0, 0.5], atol=1e-300)
    assert_allclose(sys.step_response(10_002).outputs[-3:], [1, 1, 1.5])
    for expand in sys.poles, sys.to_statespace:
        with pytest.raises(ValueError, match="limit is 5000"):
            expand()


def test_default_ranges_show_the_whole_response():
    sys = mor.examples.delay_example()
    assert_allclose(sys.step_response().outputs[-1], 6.49219, rtol=0.01)
    response = sys.frequency_response()
    assert_allclose([response.magnitude[0], response.omega[-1]], [6.49219, np.pi], rtol=0.01)
    assert isinstance(response.plot(), ct.ControlPlot)
    assert isinstance(sys.step_response().plot(), ct.ControlPlot)


def test_names_are_kept_and_stay_plain_text():
    sys = mor.DelayStateSpace(**GOOD, dt=0.5, name="<b>x</b>", inputs="f", outputs=["<i>"])
    for other in sys.to_statespace(), sys.step_response(3), sys.frequency_response([1]):
        assert (other.input_labels, other.output_labels) == (["f"], ["<i>"])
    assert sys.to_statespace().dt == 0.5
    assert "x(k-3)" in str(sys)
    assert "<i>" not in sys._repr_html_()
    assert "&lt;b&gt;x" in sys._repr_html_()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "square"),
        ({"Ad": np.eye(3)}, "Ad has shape"),
        ({"B": [1, 2, 3]}, "B has shape"),
        ({"C": [[1, 2, 3]]}, "C has shape"),
        ({"D": [1, 2]}, "D has shape"),
        ({"Ad": np.full((2, 2), np.nan)}, "finite"),
        ({"delay": -1}, "at least 0"),
        ({"delay": 1.5}, "integer"),
        ({"dt": 0}, "discrete"),
        ({"inputs": ["a", "b"]}, "1 inputs"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        mor.DelayStateSpace(**GOOD | change)


@pytest.mark.parametrize("seed", range(40))
def test_unstable_poles_are_counted_without_expanding(seed):
    rng = np.random.default_rng(seed)
    n, delay = rng.integers(1, 5), rng.integers(1, 60)
    A, Ad = rng.standard_normal((2, n, n)) * rng.uniform(0.1, 0.9, (2, 1, 1)) / np.sqrt(n)
    if seed % 4 == 1:  # a chain of integrators, closed through the delay
        A, Ad = np.eye(n) + 0.1 * np.eye(n, k=1), (0.1 * Ad - 0.05 * np.eye(n)) * 10 / delay
    elif seed % 4 == 2:
        A, Ad = np.kron(np.eye(2), A), np.kron(np.eye(2), Ad)
    elif seed % 4 == 3:
        Ad = np.outer(Ad[0], Ad[-1])
    poles = expanded(mor.DelayStateSpace(A, Ad, A[0], A[0], 0, delay)).poles()
    assert count_unstable_poles(A, Ad, delay) == np.count_nonzero(np.abs(poles) > 1)


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_stability_at_a_long_delay(share):
    """Levin and May: x(k+1) = x(k) − b x(k − d) is stable for 0 < b < 2 cos(dπ/(2d + 1))."""
    d = 10_000
    b = share * 2 * np.cos(d * np.pi / (2 * d + 1))
    assert count_unstable_poles(np.eye(1), -b * np.eye(1), d) == (0 if share < 1 else 2)
