"""Descriptor, second-order and unstable models as their tools wrote them."""

import numpy as np
import pytest
from support import model_path, peak, response

import mor_ext as mor

# Frequencies, the unstable poles, and 1.5 times what a prototype's truncation left at one order.
MODELS = {
    "bips98_606": ((1e-3, 1e3), [0.00294466], 40, 5.7e-3),
    "stokes": ((1, 1e6), [], 20, 7.5e-6),
    "cylinder": ((1, 1e3), [0.114576 - 11.385556j, 0.114576 + 11.385556j], 20, 3.5e-4),
    "msd_ind3": ((1e-3, 1e2), [], 16, 3e-7),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_descriptor_model_is_reduced_as_it_comes(name):
    ends, unstable, order, share = MODELS[name]
    sys = mor.load_model(model_path(f"{name}.mat"))
    result = mor.analyze(sys).reduce(order)
    poles = result.sys.poles()
    assert np.sort_complex(poles[poles.real >= 0]) == pytest.approx(unstable, rel=1e-5)
    highest = max(poles.imag, key=lambda omega: peak(response(result.sys, [1j * omega])))
    points = 1j * np.r_[np.geomspace(*ends, 5), highest]
    exact = response(sys, points)
    error = peak(exact - response(result.sys, points))
    assert error <= min(share * peak(exact), 1.001 * result.hinf_error)
